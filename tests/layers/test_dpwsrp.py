import hashlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.packet import fuzz

from wirecarve_layers.dpwsrp import (
    ShareItem,
    ShareList,
    ShareOwner,
    ShellPublishing,
    SignedShareList,
    decode_base64,
    encode_base64,
)

pytestmark = pytest.mark.usefixtures("strict_scapy")


@pytest.mark.parametrize(
    "data, text", [("", ""), ("01", "BA"), ("ffff", "//P"), ("4d616e", "NFmb"), ("4c000000", "MBAAAA")]
)
def test_base64_vectors(data, text):
    assert encode_base64(bytes.fromhex(data)) == text.encode()
    assert decode_base64(text.encode()) == bytes.fromhex(data)


@given(st.binary(max_size=40))
def test_base64_is_the_data_as_one_little_endian_number(data):
    alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
    number = int.from_bytes(data, "little")
    assert encode_base64(data) == bytes(alphabet[number >> bit & 63] for bit in range(0, 8 * len(data), 6))
    assert decode_base64(encode_base64(data)) == data


def test_the_resource_that_windows_made_rebuilds_from_its_fields(samples):
    envelope = (samples / "homegroup/pbsd-get-response.xml").read_text()
    pieces = dict(re.findall(r"<pub:(Resource\d*)>([^<]*)", envelope))
    layer = ShellPublishing.from_pieces(pieces.values())
    signed = layer.resource
    [owner] = signed.share_list.owners
    assert (signed.xml_length, signed.signature_length, signed.signature[:4].hex()) == (12134, 256, "0d8eaa1e")
    assert [len(item.shell_link) for item in owner.shares] == [2137, 2134, 2115, 2124]

    shares = [ShareItem(path=item.path, shell_link=item.shell_link) for item in owner.shares]
    fresh = ShareList(owners=[ShareOwner(user_name=owner.user_name, alias=owner.alias, sid=owner.sid, shares=shares)])
    assert hashlib.sha256(bytes(fresh)).hexdigest().startswith("6556f764beec0ca6")
    assert ShellPublishing(resource=SignedShareList(share_list=fresh, signature=signed.signature)).pieces() == pieces
    assert layer.pieces() == pieces
    layer.clear_cache()
    assert layer.pieces() == pieces


def test_xml_in_another_layout_is_kept_until_a_field_changes():
    item = b"<i><p>a&amp;b</p><sl>{NFmb}</sl></i>"
    xml = b"<pi x='1'><usersFilesDescription><il>" + item + b"</il><o un='u'/></usersFilesDescription></pi>"
    layer = ShareList(xml)
    [item] = layer.owners[0].shares
    assert (layer.owners[0].user_name, item.path, item.shell_link) == (b"u", b"a&b", b"Man")
    layer.clear_cache()
    assert bytes(layer) == xml
    layer.owners[0].shares[0].path = "c<d"
    assert b"<p>c&lt;d</p>" in bytes(layer)


def test_a_fuzzed_resource_builds_dissects_and_shows():
    text = bytes(fuzz(ShellPublishing()))
    assert "Share list" in ShellPublishing(text).show(dump=True)
