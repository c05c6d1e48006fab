"""The basic types, against bytes from the specifications."""

import pytest

from wirecarve_layers.fsshttpb import primitives as p
from wirecarve_layers.fsshttpb.primitives import NULL, ExGUID

WIRE_GUID = "ecbc974ddc28c541927426cb57966f17"
GUID = bytes.fromhex(WIRE_GUID)


@pytest.mark.parametrize(
    ("kind", "wire", "value"),
    [
        (p.COMPACT, "00", 0),
        (p.COMPACT, "03", 1),
        (p.COMPACT, "ff", 0x7F),
        (p.COMPACT, "0202", 0x80),
        (p.COMPACT, "1202", 132),
        (p.COMPACT, "040002", 0x4000),
        (p.COMPACT, "f8ffffff", 0xFFFFFFF),
        (p.COMPACT, "1000000002", 0x10000000),
        (p.COMPACT, "e0ffffffffff", 0x3FFFFFFFFFF),
        (p.COMPACT, "c0ffffffffffff", 0x1FFFFFFFFFFFF),
        (p.COMPACT, "80 0000000000000200", 0x2000000000000),
        (p.EXGUID, "00", NULL),
        (p.EXGUID, "04" + WIRE_GUID, ExGUID(GUID, 0)),
        (p.EXGUID, "fc" + WIRE_GUID, ExGUID(GUID, 0x1F)),
        (p.EXGUID, "2008" + WIRE_GUID, ExGUID(GUID, 0x20)),
        (p.EXGUID, "e0ff" + WIRE_GUID, ExGUID(GUID, 0x3FF)),
        (p.EXGUID, "400002" + WIRE_GUID, ExGUID(GUID, 0x400)),
        (p.EXGUID, "c0ffff" + WIRE_GUID, ExGUID(GUID, 0x1FFFF)),
        (p.EXGUID, "80" + WIRE_GUID + "01000011", ExGUID(GUID, 0x11000001)),
        (p.SERIAL, "00", NULL),
        (p.SERIAL, "80" + WIRE_GUID + "0a00000000000000", ExGUID(GUID, 10)),
        (p.CELL, "00 0c" + WIRE_GUID, (NULL, ExGUID(GUID, 1))),
        (p.EXGUIDS, "05 00 0c" + WIRE_GUID, [NULL, ExGUID(GUID, 1)]),
        (p.BINARY, "05 aabb", b"\xaa\xbb"),
        (p.STRING, "05 6800 e900", "hé"),
        (p.TEXT, "07 68c3a9", "hé"),
    ],
)
def test_values(kind, wire, value):
    data = bytes.fromhex(wire)
    assert kind.read(data, 0, len(data)) == (value, len(data))
    assert kind.write(value) == data


@pytest.mark.parametrize(
    ("wire", "compound", "object_type", "length"),
    [
        ("0c56", 1, 0x01, 43),
        ("06020000", 1, 0x40, 0),
        ("d2022600", 0, 0x5A, 19),
        ("b2001001", 0, 0x16, 136),
        ("b200fcff", 0, 0x16, 32766),
        ("b200feff fcff03", 0, 0x16, 32767),
    ],
)
def test_start_headers(wire, compound, object_type, length):
    data = bytes.fromhex(wire)
    assert p.read_header(data)[1:] == (compound, object_type, length, len(data))
    assert p.write_start(object_type, compound, length) == data
    for size in range(len(data)):
        with pytest.raises(IndexError):
            p.read_header(data[:size])


@pytest.mark.parametrize(("wire", "object_type"), [("05", 0x01), ("7d", 0x1F), ("0b01", 0x42), ("7701", 0x5D)])
def test_end_headers(wire, object_type):
    assert p.read_header(bytes.fromhex(wire)).type == object_type
    assert p.write_end(object_type) == bytes.fromhex(wire)


def test_guids_are_in_windows_byte_order():
    text = "4D97BCEC-28DC-41C5-9274-26CB57966F17"
    assert p.guid(f"{{{text.lower()}}}") == GUID
    assert str(ExGUID(GUID, 7)) == f"{{{text}}},7"
