import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.content.chunking.archives import zipped
from wirecarve.content.chunking.zipformat import central_directory, local_header, reader_of

ENTRIES = {"a.txt": b"first " * 50, "empty": b"", "größe/b.bin": bytes(range(256))}


@pytest.mark.parametrize(
    "options", [{}, {"deflated": True}, {"zip64": True}, {"descriptors": True}, {"comment": b"a comment"}], ids=str
)
def test_it_reads_what_zipfile_reads(options, monkeypatch):
    with monkeypatch.context() as patch:
        if "zip64" in options:  # So that offsets and the end record are ZIP64 too.
            patch.setattr(zipfile, "ZIP64_LIMIT", 100)
        data = zipped(ENTRIES, **options)
    archive = zipfile.ZipFile(io.BytesIO(data))
    directory = central_directory(reader_of(data), len(data))
    assert (directory.offset, directory.whole) == (archive.start_dir, True)
    assert directory.entries == [
        (it.filename, it.flag_bits, it.compress_type, it.CRC, it.compress_size, it.file_size, it.header_offset)
        for it in archive.infolist()
    ]
    for entry in directory.entries:
        header = local_header(reader_of(data), entry.offset)
        assert header[:6] == (entry[:6] if "descriptors" not in options else (*entry[:3], 0, 0, 0))


def test_the_end_record_of_a_zip_stored_inside_is_not_taken():
    data = zipped({"inner.zip": zipped(ENTRIES)})
    assert [entry.name for entry in central_directory(reader_of(data), len(data)).entries] == ["inner.zip"]


def test_a_damaged_directory_gives_the_entries_before_the_damage():
    data = bytearray(zipped(ENTRIES))
    data[data.rindex(b"PK\1\2")] = 0
    directory = central_directory(reader_of(data), len(data))
    assert ([entry.name for entry in directory.entries], directory.whole) == (["a.txt", "empty"], False)


def test_what_is_cut_short_is_not_read():
    data = zipped(ENTRIES, zip64=True)
    assert [size for size in range(60) if local_header(reader_of(data[:size]), 0)] == list(range(55, 60))
    assert not any(central_directory(reader_of(data[:size]), size) for size in range(len(data)))


@given(st.lists(st.tuples(st.integers(0, 220), st.sampled_from([0, 1, 0x7F, 0xFF])), max_size=8))
def test_damage_never_raises(changes):
    data = bytearray(zipped(ENTRIES, zip64=True))
    for back, byte in changes:
        data[-1 - back] = data[back] = byte
    directory = central_directory(reader_of(data), len(data))
    assert directory is None or len(directory.entries) <= len(ENTRIES)
    assert (header := local_header(reader_of(data), 0)) is None or header.length <= len(data)
