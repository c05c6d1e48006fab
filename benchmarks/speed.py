"""Times `wirecarve analyze -o` beside tshark and tcpflow, on generated captures, and checks what it wrote.

    python benchmarks/speed.py                           everything
    python benchmarks/speed.py broadcast --size 100      one row, on 100 MB

It runs on Linux and macOS. The inputs stay in the scratch folder for the next run: about 15 GB at the full size, and
5 GB more while it runs. A wrong output stops it with status 1; a missed target is only printed.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import PIECE, Program, Usage, check_output, compare, run_once

MB = 1_000_000
WIRECARVE = [sys.executable, "-m", "wirecarve"]
TSHARK = ["tshark", "-n", "-q", "-z", "conv,udp", "-r"]
TCPFLOW = ["tcpflow", "-r"]
MEMORY = 250  # MB, besides one message held twice.
LARGEST_MESSAGE = {"filesync": 0.4}  # As a share of the capture.
TABLE = {
    "broadcast": ("Broadcast, 1,444-byte packets, 1% loss", TSHARK, 0.25),
    "mended": ("The same, with only losses that parity mends", TSHARK, 0.25),
    "fragments": ("Broadcast, 8,000-byte packets, 1% loss", TSHARK, 0.5),
    "unrelated": ("Unrelated TCP and UDP around a small broadcast", TSHARK, 0.25),
    "branchcache": ("BranchCache downloads", TCPFLOW, 2.5),
    "shuffled": ("BranchCache, five files with their blocks in random order", TCPFLOW, 2.5),
    "filesync": ("File-sync uploads", TCPFLOW, 4),
}
BY_FLOOR = {"broadcast": 1.5, "mended": 1.5}  # Where the floor alone misses the target, so many floors is the target.
FLOOR = f"""
import hashlib, sys
digest = hashlib.sha256()
with open(sys.argv[1], "rb", 0) as source, open("copy", "wb") as copy:
    while piece := source.read({PIECE}):
        digest.update(piece)
        copy.write(piece)
"""
DPKT = """
import dpkt, sys
for _, frame in dpkt.pcap.Reader(open(sys.argv[1], "rb")):
    dpkt.ethernet.Ethernet(frame).data.data.data
"""
SCAPY = """
import sys
from scapy.layers.inet import UDP
from scapy.utils import PcapReader
with PcapReader(sys.argv[1]) as reader:
    while reader.f.tell() < int(sys.argv[2]):
        UDP in reader.read_packet()
"""
SCAPY_SHARE = 25  # Scapy reads one part in so many of the capture.


def against(value: float, most: float, unit: str = "") -> str:
    spelled = f"{value:.0f}" if unit else f"{value:.2f}"
    return f"{spelled}{unit} ({'at most' if value <= most else 'MISSES'} {most:g})"


def table(heads: list[str], rows: Iterator[list[str]]) -> None:
    for number, row in enumerate(rows):
        if not number:
            print(f"\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
        print(f"| {' | '.join(row)} |", flush=True)


def generated(kind: str, amount: int, scratch: Path) -> Path:
    """The folder of an input, which is generated if need be, and read once so that it is in the page cache."""
    folder = scratch / f"{kind}-{amount}"
    if not (folder / "expected.json").exists():
        print(f"Generating {folder}", file=sys.stderr)
        script = Path(__file__).with_name("inputs.py")
        subprocess.run([sys.executable, script, kind, str(amount), folder], check=True)
    with (folder / "capture").open("r+b") as file:
        os.fsync(file.fileno())
        while file.read(PIECE):
            pass
    return folder


class Benchmark:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.rows, self.repeats, self.scratch = arguments.rows, arguments.repeats, arguments.scratch.resolve()
        self.size = int(arguments.size * MB)
        self.scratch.mkdir(parents=True, exist_ok=True)

    def source(self, kind: str, amount: int) -> Path:
        return generated(kind, amount, self.scratch)

    def compare(self, *programs: Program, repeats: int | None = None) -> list[Usage]:
        return compare(programs, repeats or self.repeats, self.scratch)

    def ours(self, source: Path) -> Program:
        command = [*WIRECARVE, "analyze", source / "capture", "-o", "out"]
        return Program(command, lambda work: check_output(work / "out", source))

    def floor(self, source: Path) -> Program:
        return Program([sys.executable, "-c", FLOOR, source / "capture"])

    def speed(self) -> Iterator[list[str]]:
        for kind, (title, peer, target) in TABLE.items():
            if kind in self.rows:
                source = self.source(kind, self.size)
                run_once(self.ours(source), self.scratch)  # Compiles the bytecode.
                programs = self.ours(source), Program([*peer, source / "capture"]), self.floor(source)
                ours, theirs, floor = self.compare(*programs)
                memory = MEMORY + 2 * LARGEST_MESSAGE.get(kind, 0) * self.size / MB
                title += f", {(source / 'capture').stat().st_size / MB:,.0f} MB"
                if kind in BY_FLOOR and floor.seconds > target * theirs.seconds:
                    target = round(BY_FLOOR[kind] * floor.seconds / theirs.seconds, 2)
                yield [*self.beside(title, ours, peer[0], theirs, target, memory), f"{floor.seconds:.2f} s"]
        if "demo" in self.rows:
            demo = self.scratch / "demo.pcapng"
            run_once(Program([*WIRECARVE, "demo"], lambda work: shutil.move(work / demo.name, demo)), self.scratch)
            programs = [
                Program([*WIRECARVE, "analyze", demo, "-o", "out"]),
                Program(["tshark", "-n", "-q", "-r", demo]),
                Program([*WIRECARVE, "--help"]),
                Program(["tshark", "--help"]),
            ]
            run_once(programs[0], self.scratch)
            ours, theirs, our_help, their_help = self.compare(*programs, repeats=2 * self.repeats - 1)
            yield [*self.beside("The demo capture", ours, "tshark", theirs, 3, MEMORY), ""]
            yield [*self.beside("`--help`", our_help, "tshark", their_help, 1, MEMORY), ""]

    def beside(self, title: str, ours: Usage, peer: str, theirs: Usage, target: float, memory: float) -> list[str]:
        return [
            title,
            f"{ours.seconds:.2f} s ({ours.cpu:.2f})",
            f"{peer} {theirs.seconds:.2f} s ({theirs.cpu:.2f})",
            against(ours.seconds / theirs.seconds, target),
            against(ours.megabytes, memory, " MB"),
        ]

    def loops(self) -> Iterator[list[str]]:
        if "loops" not in self.rows:
            return
        source = self.source("broadcast", self.size)
        capture = source / "capture"
        prefix = capture.stat().st_size // SCAPY_SHARE
        start, part = (Program([sys.executable, "-c", SCAPY, capture, str(size)]) for size in (0, prefix))
        run_once(start, self.scratch)
        programs = self.ours(source), Program([sys.executable, "-c", DPKT, capture]), start, part
        ours, dpkt, started, read = (usage.seconds for usage in self.compare(*programs, repeats=min(self.repeats, 3)))
        scapy = started + (read - started) * SCAPY_SHARE
        for title, seconds in (("dpkt", dpkt), (f"Scapy, timed on the first {1 / SCAPY_SHARE:.0%} and scaled", scapy)):
            yield [title, f"{seconds:.1f} s", f"{seconds / ours:.1f}"]

    def growth(self) -> Iterator[list[str]]:
        points = [
            (row, kind, size, f"{title}, {size / MB:,g} MB")
            for row, size in (("scale", self.size // 5), ("large", self.size))
            for kind, title in (("broadcast", "Broadcast"), ("branchcache", "BranchCache"))
        ]
        count = max(self.size // 50_000, 50)
        for row, kind, amount, title in [*points, ("connections", "connections", count, f"{count:,} connections")]:
            if row in self.rows:
                sources = [self.source(kind, amount), self.source(kind, 10 * amount)]
                programs = [*map(self.ours, sources), *map(self.floor, sources)]
                small, large, *floors = self.compare(*programs, repeats=min(self.repeats, 3))
                yield [
                    title,
                    f"{small.seconds:.2f} s, {large.seconds:.2f} s",
                    against(large.seconds / small.seconds, 12),
                    f"{small.megabytes:.0f} MB, {large.megabytes:.0f} MB",
                    against(large.megabytes / small.megabytes, 1.2),
                    f"{floors[0].seconds:.2f} s, {floors[1].seconds:.2f} s",
                ]

    def jobs(self) -> Iterator[list[str]]:
        for kind in ("unrelated", "broadcast") if "each" in self.rows else ():
            source = self.source(kind, self.size)
            folder = self.scratch / "each"
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            for number in range(8):  # Links, since eight copies might not stay in the page cache.
                os.link(source / "capture", folder / f"{number}.pcap")

            def check(work: Path, source: Path = source) -> None:
                reports = list(work.glob("out/*/report.json"))
                if len(reports) != 8:
                    sys.exit(f"--each wrote {len(reports)} reports for 8 captures")
                for report in reports:
                    check_output(report.parent, source)

            command = [*WIRECARVE, "analyze", "--each", folder, "-o", "out", "--jobs"]
            one, two = self.compare(*(Program([*command, n], check) for n in "12"), repeats=min(self.repeats, 3))
            shutil.rmtree(folder)
            times = [f"{one.seconds:.2f} s", f"{one.cpu / one.seconds:.2f}", f"{two.seconds:.2f} s"]
            yield [TABLE[kind][0], *times, f"{one.seconds / two.seconds:.2f}"]


def main() -> None:
    rows = [*TABLE, "demo", "loops", "scale", "large", "connections", "each"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", default=rows, help=f"any of: {', '.join(rows)} (all)")
    parser.add_argument("--size", type=float, default=500, metavar="MB", help="of a capture; all else scales (500)")
    parser.add_argument("--repeats", type=int, default=5, metavar="N", help="runs of each program (5)")
    parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir(), "wirecarve-benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(rows):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    peers = {TABLE[row][1][0] if row in TABLE else "tshark" for row in arguments.rows if row in (*TABLE, "demo")}
    if absent := sorted(peer for peer in peers if not shutil.which(peer)):
        sys.exit(f"install {' and '.join(absent)} first")
    benchmark = Benchmark(arguments)
    table(["Work", "wirecarve (CPU)", "Peer (CPU)", "Ratio", "Peak memory", "Floor"], benchmark.speed())
    table(["A bare loop over the first row", "Time", "Times wirecarve's"], benchmark.loops())
    table(["From this to ten times as much", "Times", "Growth", "Peak memory", "Growth", "Floors"], benchmark.growth())
    table(["`--each` on 8 captures", "One job", "Cores that it used", "Two jobs", "Speed-up"], benchmark.jobs())


if __name__ == "__main__":
    main()
