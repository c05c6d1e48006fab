import pytest

from wirecarve import Limits
from wirecarve.content.text import decode_text, first_sign
from wirecarve.content.xml import XmlError, parse_xml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_as_people_save_it(encoding, line_end):
    assert decode_text(f"one{line_end}tw\u00f6".encode(encoding)) == "one\ntw\u00f6"


@pytest.mark.parametrize(
    "text, reason, kept",
    [
        (b'<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>', "DTD", []),
        (b'<!DOCTYPE a SYSTEM "a.dtd"><a/>', "DTD", []),
        (b'<?xml version="1.0" encoding="no-such"?><a/>', "encoding", []),
        (b"<a><b/><c>cut", "no element found", ["a", "b", "c"]),
        (b"<a><b><c><d/></c></b></a>", "--max-nesting", ["a", "b", "c"]),
        (b"<a><b/><b/><b/><b/></a>", "--max-tree-nodes", ["a", "b", "b", "b"]),
    ],
)
def test_refused_xml_names_the_cause_and_keeps_what_was_read(text, reason, kept):
    with pytest.raises(XmlError, match=reason) as caught:
        parse_xml(text, Limits(nesting=3, tree_nodes=4))
    partial = caught.value.partial
    assert ([] if partial is None else [element.tag for element in partial.iter()]) == kept


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("space", ["", "\r\n\t ", "\xa0\ufeff"])
def test_first_sign(encoding, space):
    assert first_sign(f"{space}[Address]".encode(encoding)) == b"["
    assert first_sign(space.encode(encoding)) == b""
