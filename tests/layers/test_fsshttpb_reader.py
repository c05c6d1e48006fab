"""The quick reader on messages that are cut short, damaged or have holes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wirecarve.content.chunking.chunker import Chunk
from wirecarve.generate.filesync.elements import Document, Packing
from wirecarve.generate.filesync.messages import query_changes_response, save
from wirecarve_layers.fsshttpb import messages
from wirecarve_layers.fsshttpb.messages import MESSAGE_LAYERS
from wirecarve_layers.fsshttpb.names import Type
from wirecarve_layers.fsshttpb.objects import write
from wirecarve_layers.fsshttpb.reader import message_kind, read_message, summary_of
from wirecarve_layers.fsshttpb.tree import DataSpan, group_objects


def revision_of(pieces, seed="reader", packing=None):
    offsets = [sum(map(len, pieces[:count])) for count in range(len(pieces))]
    chunks = [
        Chunk(offset=at, size=len(piece), signature=b"", kind="simple")
        for at, piece in zip(offsets, pieces, strict=True)
    ]
    return Document(seed, packing).revise(b"".join(pieces), chunks)


PIECES = [letter * 300 for letter in (b"A", b"B", b"C", b"D")]
REVISION = revision_of(PIECES)
REQUEST, RESPONSE = save(REVISION), query_changes_response(REVISION.new, REVISION.index)
WITH_BLOBS = save(revision_of(PIECES, packing=Packing(blobs=True)))


def without(data, holes):
    data = bytearray(data)
    for start, end in holes:
        data[start:end] = bytes(len(data[start:end]))
    return read_message(data, holes)


def chunks_of(tree):
    return [member.data for element in tree.elements for member in group_objects(element) if not member.references]


def assert_nothing_invented(tree, original):
    truth = {found.offset: found for found in read_message(original).root.walk()}
    for found in tree.root.walk():
        if found.offset == found.start:  # It stands for an object whose header is lost.
            continue
        real = truth[found.offset]
        assert found.type == real.type
        assert not found.whole or len(found.objects) == len(real.objects)
        for name, value in found.fields().items():
            expected = real.fields()[name]
            if isinstance(value, DataSpan):
                assert (value.offset, value.size) == (expected.offset, expected.size)
                known = [at for at in range(value.size) if not any(start <= at < end for start, end in value.holes)]
                assert [value.view[at] for at in known] == [expected.view[at] for at in known]
            else:
                assert value == expected


def test_it_copies_no_data():
    tree = read_message(REQUEST)
    assert (tree.kind, tree.damage, tree.end, tree.root.whole) == ("request", [], len(REQUEST), True)
    assert [span.view for span in chunks_of(tree)] == PIECES
    assert all(span.view.obj is REQUEST for span in chunks_of(tree))


@pytest.mark.parametrize("data", [b"", b"PK\3\4" + bytes(100), REQUEST[:11]])
def test_other_bytes_are_no_message(data):
    assert message_kind(data) is None
    assert read_message(data) is None


def test_a_cut_anywhere_is_reported_and_keeps_what_came_before():
    ends = [element.end for element in read_message(RESPONSE).elements]
    for size in range(12, len(RESPONSE), 7):
        tree = read_message(RESPONSE[:size])
        assert [damage.cause for damage in tree.damage] == ["cut"]
        assert [element.end for element in tree.elements if element.whole] == [end for end in ends if end <= size]
        assert_nothing_invented(tree, RESPONSE)


def test_a_chunk_that_is_cut_keeps_its_start():
    [span] = chunks_of(read_message(REQUEST[: REQUEST.index(PIECES[0]) + 100]))
    assert (span.view, span.size, span.holes) == (b"A" * 100, 300, ((100, 300),))


def test_a_hole_in_data_costs_only_those_bytes():
    at = REQUEST.index(PIECES[1])
    tree = without(REQUEST, [(at + 10, at + 20), (at + 290, at + 300)])
    assert tree.damage == []
    assert [span.holes for span in chunks_of(tree)] == [(), ((10, 20), (290, 300)), (), ()]


@pytest.mark.parametrize("message", [REQUEST, RESPONSE])
def test_after_a_hole_over_headers_it_picks_up_at_the_next_element(message):
    first, second = (message.index(piece) + 250 for piece in (PIECES[0], PIECES[2]))
    tree = without(message, [(first, first + 100), (second, second + 100)])
    assert [damage.cause for damage in tree.damage] == ["hole", "hole"]
    assert [(span.view[0], span.holes) for span in chunks_of(tree)] == [(65, ((250, 300),)), (67, ((250, 300),))]
    assert tree.elements[-1].fields()["id"] == REVISION.index
    assert tree.end == len(message)


def test_a_sub_response_is_found_after_a_hole_over_the_end_of_the_package():
    start = read_message(RESPONSE).root.find(Type.SUB_RESPONSE).offset
    result = without(RESPONSE, [(start - 300, start)]).root.find(Type.SUB_RESPONSE).find(Type.QUERY_CHANGES_RESPONSE)
    assert result.fields()["storage_index"] == REVISION.index


def test_a_hole_over_the_start_costs_no_element():
    assert len(without(REQUEST, [(12, 60)]).elements) == len(REVISION.new)


def test_a_malformed_header_costs_one_element():
    data = bytearray(REQUEST)
    data[read_message(REQUEST).elements[1].objects[0].offset] = 0x7D
    tree = read_message(data)
    assert [damage.cause for damage in tree.damage] == ["malformed"]
    assert [span.view for span in chunks_of(tree)] == PIECES[1:]


@pytest.mark.parametrize("second_hole", [False, True])
@pytest.mark.parametrize("kept", [len(REQUEST), REQUEST.index(PIECES[2]) + 5])
def test_elements_inside_a_file_are_not_taken_for_the_message_s_own(second_hole, kept):
    revision = revision_of([b"before", REQUEST[:kept], b"after" * 100], seed="outer")
    outer = save(revision)
    at = outer.index(REQUEST[:kept])
    tree = without(outer, [(at - 200, at + 10), *[(at + 1200, at + 1210)] * second_hole])
    assert {element.fields()["id"] for element in tree.elements} <= {element.id for element in revision.new}
    assert tree.elements[-1].fields()["id"] == revision.index


@given(
    st.sampled_from([REQUEST, RESPONSE, WITH_BLOBS]),
    st.lists(st.tuples(st.integers(12, len(RESPONSE)), st.integers(1, 200)), min_size=1, max_size=4),
)
def test_holes_invent_nothing_and_cost_only_the_elements_they_touch(message, gaps):
    holes = [(start, start + size) for start, size in gaps]
    tree = without(message, holes)
    assert_nothing_invented(tree, message)
    elements = read_message(message).elements
    spared = [it.offset for it in elements if not any(start < it.end and it.offset < end for start, end in holes)]
    if tree.root.end or (spared and spared[0] < min(holes)[0]):  # Otherwise nothing vouches for them.
        assert [element.offset for element in tree.elements if element.whole] == spared


def test_limits_end_the_reading_and_are_named():
    tree = read_message(REQUEST, tree_nodes=20)
    assert [damage.cause for damage in tree.damage] == ["tree_nodes"]
    assert len(list(tree.root.walk())) == 20
    deep = REQUEST[:16] + write(Type.KNOWLEDGE)[:2] * 100_000
    assert [damage.cause for damage in read_message(deep).damage] == ["nesting"]
    assert read_message(REQUEST, nesting=4).damage == []
    assert read_message(REQUEST, nesting=3).damage[0].cause == "nesting"


def test_declared_lengths_size_nothing():
    huge = b"\x80" + b"\xff" * 8
    tree = read_message(REQUEST[:16] + bytes.fromhex("b200feff") + huge + huge + b"\0" * 50)
    assert [damage.cause for damage in tree.damage] == ["cut"]
    assert tree.root.objects[0].fields() == {}


def test_a_long_run_that_nothing_vouches_for_is_read_once():
    message = save(revision_of([b"chunk"] * 300))
    cut = message[: message.rindex(b"chunk") + 2]
    tree = read_message(cut, [(12, 60)], tree_nodes=3000)
    assert ([damage.cause for damage in tree.damage], tree.elements) == (["hole"], [])


def test_elements_between_two_damaged_places_and_before_trailing_bytes_are_kept():
    data = bytearray(REQUEST + b"\r\n")
    for number in (1, 3):
        data[read_message(REQUEST).elements[number].objects[0].offset] = 0x7D
    tree = read_message(data)
    assert [span.view for span in chunks_of(tree)] == [PIECES[1], PIECES[3]]
    assert (len(tree.damage), tree.end) == (2, len(REQUEST))


@pytest.mark.parametrize("message", [REQUEST, RESPONSE], ids=["request", "response"])
def test_the_summary_of_a_message_that_is_cut_short_is_the_layers_and_takes_no_packet_for_an_element(
    message, monkeypatch
):
    layer = MESSAGE_LAYERS[message_kind(message)]
    cuts = [message[:size] for size in range(len(message), 20, -37)]
    expected = [layer(data).mysummary() for data in cuts]
    placed = []
    monkeypatch.setattr(messages, "place_nodes", placed.extend)
    assert [summary_of(data) for data in cuts] == expected
    assert not placed
