"""What a run is given besides its traffic."""

from dataclasses import dataclass, field

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Bounds on what traffic can make a run do. The field `a_b` is raised with `--max-a-b`."""

    frame_size: int = field(default=16 * MIB, metadata={"help": "bytes in one frame or capture block"})
    message_size: int = field(default=2 * GIB, metadata={"help": "bytes in one message that is parsed in memory"})
    decompressed_size: int = field(default=2 * GIB, metadata={"help": "bytes that one body or ZIP entry inflates to"})
    expansion: int = field(default=256 * MIB, metadata={"help": "bytes, in all, beyond 100 times their source's"})
    file_size: int = field(default=16 * GIB, metadata={"help": "declared bytes of a file that was not all captured"})
    nesting: int = field(default=64, metadata={"help": "depth of tunnels, wrappers, XML and object trees"})
    tree_nodes: int = field(default=2_000_000, metadata={"help": "objects in one message or one document's tree"})
    flows: int = field(default=20_000, metadata={"help": "connections, and broadcasts, followed at once"})
    fragments: int = field(default=4096, metadata={"help": "IP datagrams waiting for more fragments"})
    spool_size: int = field(default=4 * GIB, metadata={"help": "bytes of temporary files in a live run"})

    def describe(self, name: str) -> str:
        """The words with which a finding names a limit and the way past it."""
        return f"the limit of {getattr(self, name):,} (raise it with --max-{name.replace('_', '-')})"


@dataclass(frozen=True)
class SideFile:
    """A file named by an option, already read, since analyzers do no I/O."""

    name: str
    data: bytes = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Options:
    nsc: tuple[SideFile, ...] = ()
    keylog: tuple[SideFile, ...] = ()
    content_info: tuple[SideFile, ...] = ()
    server_key: tuple[SideFile, ...] = ()
    homegroup_key: tuple[SideFile, ...] = ()
    base: tuple[SideFile, ...] = ()
    passphrase: str | None = field(default=None, repr=False)
    export_http: bool = False
    limits: Limits = Limits()
