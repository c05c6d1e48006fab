from pathlib import Path

import pytest

from wirecarve.cli import main

DATA = bytes(range(251)) * 1000
HASH, VERIFY = "hash a.bin --server-key a.key --write a.ci", "verify a.bin --content-info a.ci"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WIRECARVE_PASSPHRASE", raising=False)
    Path("a.bin").write_bytes(DATA)
    Path("a.key").write_bytes(b"key")
    return lambda line: (main(line.split()), "".join(capsys.readouterr()))


@pytest.mark.parametrize(
    ("options", "start", "bad"),
    [
        ("", "00010c80", "block 2 of segment 0: bytes [131072, 196608)"),
        ("--algorithm sha384", "00010d80", "block 2 of segment 0: bytes [131072, 196608)"),
        ("--version 2", "00020400", "block 0 of segment 1: bytes [131072, 251000)"),
    ],
)
def test_hash_then_verify(run, options, start, bad):
    assert run(f"{HASH} {options}")[0] == 0 and Path("a.ci").read_bytes()[:4].hex() == start
    status, text = run(f"{VERIFY} --server-key a.key")
    assert status == 0 and "a.bin: verified" in text and "All segment secrets" in text
    status, text = run(f"{VERIFY} --server-key a.bin")
    assert status == 0 and "do not come from the server key" in text
    Path("a.bin").write_bytes(DATA[:140_000] + b"\xff" + DATA[140_001:])
    status, text = run(VERIFY)
    assert status == 1 and text.splitlines()[1:] == [f"bad {bad}"]


@pytest.mark.parametrize("content", [DATA[:-1], DATA + b"!", b""], ids=len)
def test_another_length_fails(run, content):
    run(HASH)
    Path("a.bin").write_bytes(content)
    status, text = run(VERIFY)
    assert status == 1 and "wrong length" in text


def test_a_bad_block_list_fails(run):
    run(HASH)
    Path("a.ci").write_bytes(Path("a.ci").read_bytes()[:-1] + b"!")
    status, text = run(VERIFY)
    assert status == 1 and "bad block list" in text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{HASH} --version 2", "exists with other content"),
        (f"{HASH} --version 2 --algorithm sha256", "leave out --algorithm"),
        (f"{HASH} --passphrase x", "passphrase"),
        ("hash empty --server-key a.key", "is empty"),
        ("verify a.bin --content-info a.key", "not Content Information"),
        ("verify absent --content-info a.ci", "absent"),
    ],
)
def test_cannot_run(run, line, words):
    Path("empty").touch()
    assert run(HASH)[0] == run(HASH)[0] == 0
    status, text = run(line)
    assert status == 2 and words in text
