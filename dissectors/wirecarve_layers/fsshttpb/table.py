"""The layout of every stream object. The reader, the writer and the Scapy layers all work from this one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from wirecarve_layers.fsshttpb import names
from wirecarve_layers.fsshttpb.names import Type
from wirecarve_layers.fsshttpb.primitives import (
    BARE_DATA,
    BINARY,
    BLOB,
    CELL,
    CELLS,
    COMPACT,
    DATA,
    EXGUID,
    EXGUIDS,
    GUID,
    REST,
    SERIAL,
    STRING,
    STRINGS,
    TEXT,
    UINT8,
    UINT16,
    UINT32,
    UINT64,
    Kind,
    write_end,
    write_start,
)


class Item(NamedTuple):
    """One of an object's own fields. An `optional` one is left out when it is not given."""

    name: str
    kind: Kind
    values: Mapping[Any, str] | None = None
    bits: tuple[str, ...] = ()
    optional: bool = False


class Layout(NamedTuple):
    compound: bool
    items: tuple[Item, ...]


def _items(fields: dict[str, Kind | Item]) -> tuple[Item, ...]:
    return tuple(it._replace(name=name) if isinstance(it, Item) else Item(name, it) for name, it in fields.items())


def _single(**fields: Kind | Item) -> Layout:
    return Layout(False, _items(fields))


def _compound(**fields: Kind | Item) -> Layout:
    return Layout(True, _items(fields))


def _named(kind: Kind, values: Mapping[Any, str]) -> Item:
    return Item("", kind, values)


def _flags(bits: str, kind: Kind = UINT8) -> Item:
    """Bit names from the lowest up."""
    return Item("", kind, bits=tuple(bits.split()))


def _optional(field: Kind | Item) -> Item:
    return (field if isinstance(field, Item) else Item("", field))._replace(optional=True)


_REQUEST_TYPE = _named(COMPACT, names.REQUEST_TYPES)
_ELEMENT_TYPE = _named(COMPACT, names.ELEMENT_TYPES)
_SCHEME = _named(COMPACT, names.HASH_SCHEMES)
_SCHEMA = _named(GUID, names.SCHEMAS)

LAYOUTS: dict[int, Layout] = {
    # Data elements, 2.2.1.12
    Type.DATA_ELEMENT_PACKAGE: _compound(reserved=UINT8),
    Type.DATA_ELEMENT: _compound(id=EXGUID, serial=SERIAL, element_type=_ELEMENT_TYPE),
    Type.MANIFEST_MAPPING: _single(element=EXGUID, serial=SERIAL),
    Type.CELL_MAPPING: _single(cell=CELL, element=EXGUID, serial=SERIAL),
    Type.REVISION_MAPPING: _single(revision=EXGUID, element=EXGUID, serial=SERIAL),
    Type.STORAGE_MANIFEST_SCHEMA: _single(schema=_SCHEMA),
    Type.STORAGE_MANIFEST_ROOT: _single(root=EXGUID, cell=CELL),
    Type.CURRENT_REVISION: _single(revision=EXGUID),
    Type.REVISION_MANIFEST: _single(revision=EXGUID, base_revision=EXGUID),
    Type.REVISION_MANIFEST_ROOT: _single(root=EXGUID, object=EXGUID),
    Type.OBJECT_GROUP_REFERENCE: _single(element=EXGUID),
    Type.DATA_ELEMENT_HASH: _single(scheme=_SCHEME, hash=BINARY),
    Type.OBJECT_GROUP_DECLARATIONS: _compound(),
    Type.OBJECT_DECLARATION: _single(
        id=EXGUID, partition=COMPACT, size=COMPACT, reference_count=COMPACT, cell_reference_count=COMPACT
    ),
    Type.BLOB_DECLARATION: _single(
        id=EXGUID, blob=EXGUID, partition=COMPACT, reference_count=COMPACT, cell_reference_count=COMPACT
    ),
    Type.OBJECT_METADATA_DECLARATIONS: _compound(),
    Type.OBJECT_METADATA: _single(change_frequency=_named(COMPACT, names.CHANGE_FREQUENCIES)),
    Type.OBJECT_GROUP_DATA: _compound(),
    Type.OBJECT_DATA: _single(references=EXGUIDS, cell_references=CELLS, data=DATA),
    Type.OBJECT_EXCLUDED_DATA: _single(references=EXGUIDS, cell_references=CELLS, size=COMPACT),
    Type.BLOB_REFERENCE: _single(references=EXGUIDS, cell_references=CELLS, blob=EXGUID),
    Type.FRAGMENT: _single(
        element=EXGUID, element_size=COMPACT, chunk_start=COMPACT, chunk_length=COMPACT, data=BARE_DATA
    ),
    Type.OBJECT_DATA_BLOB: _single(data=BLOB),
    # Knowledge, 2.2.1.13
    Type.KNOWLEDGE: _compound(),
    Type.SPECIALIZED_KNOWLEDGE: _compound(kind=_named(GUID, names.KNOWLEDGE_KINDS)),
    Type.CELL_KNOWLEDGE: _compound(),
    Type.CELL_KNOWLEDGE_RANGE: _single(guid=GUID, first=COMPACT, last=COMPACT),
    Type.CELL_KNOWLEDGE_ENTRY: _single(serial=SERIAL),
    Type.FRAGMENT_KNOWLEDGE: _compound(),
    Type.FRAGMENT_KNOWLEDGE_ENTRY: _single(
        element=EXGUID, element_size=COMPACT, chunk_start=COMPACT, chunk_length=COMPACT
    ),
    Type.WATERLINE_KNOWLEDGE: _compound(),
    Type.WATERLINE_KNOWLEDGE_ENTRY: _single(cell_storage=EXGUID, waterline=COMPACT, reserved=COMPACT),
    Type.CONTENT_TAG_KNOWLEDGE: _compound(),
    Type.CONTENT_TAG_ENTRY: _single(blob=EXGUID, clock=BINARY),
    Type.VERSION_TOKEN: _single(token=REST),
    # Requests, 2.2.2
    Type.REQUEST_BODY: _compound(),
    Type.USER_AGENT: _compound(),
    Type.USER_AGENT_GUID: _single(guid=GUID),
    Type.USER_AGENT_CLIENT: _single(client=TEXT, platform=TEXT),
    Type.USER_AGENT_VERSION: _single(version=UINT32),
    Type.HASHING_OPTIONS: _single(scheme=_SCHEME, flags=_flags("reserved0 reserved1 hashes_instead_of_data hashes")),
    Type.ROUNDTRIP_OPTIONS: _single(flags=_flags("version_token_knowledge non_generic_schema")),
    Type.SUB_REQUEST: _compound(request_id=COMPACT, request_type=_REQUEST_TYPE, priority=COMPACT),
    Type.TARGET_PARTITION: _single(partition=_named(GUID, names.PARTITIONS)),
    Type.QUERY_CHANGES_REQUEST: _single(
        flags=_flags(
            "reserved0 allow_fragments exclude_object_data filtered_in_knowledge allow_fragments_2 "
            "round_knowledge return_file_hash check_file_exists"
        ),
        more_flags=_optional(_flags("equivalent_version_ok")),
    ),
    Type.QUERY_CHANGES_ARGUMENTS: _single(flags=_flags("storage_manifest cell_changes"), cell=CELL),
    Type.QUERY_CHANGES_CONSTRAINT: _single(maximum_size=COMPACT),
    Type.QUERY_CHANGES_VERSIONING: _single(major_version=UINT32, minor_version=UINT32),
    Type.FILTER: _compound(
        filter_type=_named(UINT8, names.FILTER_TYPES), operation=_named(UINT8, names.FILTER_OPERATIONS)
    ),
    Type.FILTER_FLAGS: _single(flags=_flags("fail_if_unsupported")),
    Type.FILTER_ELEMENT_TYPE: _single(element_type=_ELEMENT_TYPE),
    Type.FILTER_CELL: _single(cell=CELL),
    Type.FILTER_SCHEMA: _single(schema=_SCHEMA, filter_data=REST),
    Type.FILTER_ELEMENT_IDS: _single(elements=EXGUIDS),
    Type.FILTER_HIERARCHY: _single(depth=_named(UINT8, names.FILTER_DEPTHS), root_key=BINARY),
    Type.PUT_CHANGES_REQUEST: _single(
        storage_index=EXGUID,
        expected_index=EXGUID,
        flags=_flags(
            "imply_null_expected partial partial_last favor_coherency_failure abort_remaining "
            "multi_request_hint complete_knowledge last_writer_wins"
        ),
        coherency_check=_optional(BINARY),
        author_logins=_optional(STRINGS),
        reserved=_optional(UINT8),
    ),
    Type.ADDITIONAL_FLAGS: _single(
        flags=_flags(
            "return_applied_index return_elements_added check_id_reuse check_applied_only full_file_replace "
            "require_rooted",
            UINT16,
        ),
        reserved=_optional(COMPACT),
    ),
    Type.LOCK_ID: _single(lock=GUID),
    Type.DIAGNOSTIC_INPUT: _single(flags=_flags("force_chain_optimization")),
    Type.ALLOCATE_RANGE_REQUEST: _single(count=COMPACT, reserved=UINT8),
    # Responses, 2.2.3
    Type.RESPONSE_BODY: _compound(flags=_flags("failed")),
    Type.SUB_RESPONSE: _compound(request_id=COMPACT, request_type=_REQUEST_TYPE, flags=_flags("failed")),
    Type.READ_ACCESS_RESPONSE: _compound(),
    Type.WRITE_ACCESS_RESPONSE: _compound(),
    Type.QUERY_CHANGES_RESPONSE: _single(storage_index=EXGUID, flags=_flags("partial equivalent_version")),
    Type.FILE_HASH: _single(scheme=_SCHEME, hash=BINARY),
    Type.PUT_CHANGES_RESPONSE: _single(applied_index=EXGUID, elements_added=EXGUIDS),
    Type.DIAGNOSTIC_OUTPUT: _single(flags=_flags("forced")),
    Type.ALLOCATE_RANGE_RESPONSE: _single(guid=GUID, first=COMPACT, limit=COMPACT),
    Type.ERROR: _compound(kind=_named(GUID, names.ERROR_KINDS)),
    Type.ERROR_STRING: _single(text=STRING),
    **{holder: _single(code=_named(UINT32, codes)) for holder, codes in names.ERROR_NAMES.items()},
    # [MS-ONESTORE] 2.8.1
    Type.PACKAGING: _compound(storage_index=EXGUID, schema=_SCHEMA),
    # [MS-FSSHTTPD] 2.2
    Type.INTERMEDIATE_NODE: _compound(),
    Type.LEAF_NODE: _compound(),
    Type.SIGNATURE: _single(signature=BINARY),
    Type.DATA_SIZE: _single(size=UINT64),
    Type.DATA_HASH: _single(hash=BINARY),
}
_NODE_TYPES = (Type.INTERMEDIATE_NODE, Type.LEAF_NODE, Type.SIGNATURE, Type.DATA_SIZE, Type.DATA_HASH)
_ACRONYMS = ("BLOB", "GUID", "HRESULT", "ID")


def write(type: int, objects: Iterable[bytes] = (), /, **values: Any) -> bytes:
    """One stream object in its shortest form, around `objects` if it is compound. Fields left out are zero or empty."""
    layout = LAYOUTS[type]
    own = [
        item.kind.write(values.pop(item.name, item.kind.default))
        for item in layout.items
        if not item.optional or item.name in values
    ]
    if values:
        raise TypeError(f"{Type(type).name} has no field {next(iter(values))}")
    start = write_start(type, layout.compound, sum(map(len, own)))
    return b"".join([start, *own, *objects, write_end(type)] if layout.compound else [start, *own])


def layer_name(type: int) -> str:
    """The name of the Scapy layer for a type."""
    words = (word if word in _ACRONYMS else word.title() for word in Type(type).name.split("_"))
    return ("FSSHTTPD" if type in _NODE_TYPES else "FSSHTTPB") + "".join(words)
