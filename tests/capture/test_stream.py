import errno
import os
import random

import pytest

from wirecarve.capture.stream import LARGE_BLOCK, Origin, Stream


@pytest.mark.parametrize("trouble", ["none", "no preadv", "failing", "short"])
def test_reading_ahead_gives_the_bytes_of_the_file(tmp_path, monkeypatch, trouble):
    chance = random.Random(1)
    content = chance.randbytes(9 * LARGE_BLOCK + 77)
    (tmp_path / "file").write_bytes(content)
    preadv, calls = getattr(os, "preadv", None), []

    def troubled(descriptor, buffers, position):
        calls.append(position)
        if trouble == "failing":
            raise OSError(errno.EIO, "bad sector")
        return preadv(descriptor, [buffers[0][: 1000 if trouble == "short" else None]], position)

    if trouble == "no preadv" or preadv is None:
        monkeypatch.delattr(os, "preadv", raising=False)
    else:
        monkeypatch.setattr(os, "preadv", troubled)
    stream, seen = Stream(Origin(str(tmp_path / "file"))), []
    while stream.need(len(stream.data) + chance.choice([1, 2000, 5 << 20])) or stream.data:
        seen.append((stream.offset, stream.data))
        stream.skip(max(1, len(stream.data) - chance.choice([0, 900, 900, 200_000])))
        stream.origin.close()
    assert stream.offset == len(content)
    assert all(data.tobytes() == content[offset : offset + len(data)] for offset, data in seen)
    assert bool(calls) == hasattr(os, "preadv")
