"""What must hold for any input at all."""

import contextlib
import hashlib
import io
import json
import shutil
import struct
import zipfile
import zlib

import wirecarve
from tests.bad_input.scenes import SOURCES, homegroup_key
from wirecarve.cli import main
from wirecarve.views.html import render
from wirecarve.views.summary import summary


def _but_for_spare_bits(data):
    """A ZIP's bytes, with each deflate stream replaced by what it inflates to."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            pieces, at = [], 0
            for entry in archive.infolist():
                start = entry.header_offset + 30 + sum(struct.unpack_from("<HH", data, entry.header_offset + 26))
                if entry.compress_type == zipfile.ZIP_DEFLATED:
                    pieces += [data[at:start], zlib.decompress(data[start : start + entry.compress_size], -15)]
                    at = start + entry.compress_size
            return [*pieces, data[at:]]
    except (zipfile.BadZipFile, zlib.error, struct.error):
        return [data]


def _is_source(artifact, data):
    if artifact.protocol == "filesync":
        return _but_for_spare_bits(data) in map(_but_for_spare_bits, SOURCES)
    return data in SOURCES


def analyzed(folder, capture, *, page=True, known_content=True, **options):
    """The report on these bytes, checked; or None if they are refused in one line."""
    path, key, output = folder / "capture", folder / "key.pem", folder / "out"
    path.write_bytes(capture)
    key.write_bytes(homegroup_key())
    shutil.rmtree(output, ignore_errors=True)
    try:
        report = wirecarve.analyze(path, output=output, homegroup_key=key, export_http=True, **options)
    except wirecarve.WirecarveError as error:
        assert str(error).startswith(f"{path} ") and "\n" not in str(error), error
        return None
    assert "run.internal-error" not in [finding.code for finding in report.findings]
    for artifact in report.artifacts:
        assert (output / artifact.path).stat().st_size == artifact.size
        assert not artifact.missing or artifact.status in ("partial", "corrupt")
        assert artifact.status != "corrupt" or not report.ok
        if artifact.status in ("verified", "complete"):
            data = (output / artifact.path).read_bytes()
            assert hashlib.sha256(data).hexdigest() == artifact.sha256
            if artifact.status == "verified" and known_content:
                assert _is_source(artifact, data), f"{artifact.name} is verified, and differs from its source"
    assert len(json.loads(report.to_json().encode())["artifacts"]) == len(report.artifacts)
    assert "\x1b" not in summary(report)
    assert not page or render(report).encode().rstrip().endswith(b"</html>")
    return report


def dissected(folder, capture, *options):
    """The exit status and the output of `dissect`."""
    (folder / "capture").write_bytes(capture)
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()) as said:
        status = main(["dissect", str(folder / "capture"), *options])
    assert status == 0 or (status, said.getvalue().count("\n")) == (2, 1), said.getvalue()
    assert "\x1b" not in printed.getvalue() + said.getvalue()
    return status, printed.getvalue()
