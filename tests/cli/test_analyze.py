import errno
import io
import json
import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import wirecarve
from wirecarve.cli import main
from wirecarve.cli.options import amount
from wirecarve.pipeline.run import Run
from wirecarve.store.folder import Store

DEMO = Path(__file__).parents[2] / "captures" / "demo.pcapng"


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_demo_gives_a_video_that_plays_and_documents_that_open(tool, tmp_path, capsys):
    assert main(["analyze", str(DEMO), "-o", str(tmp_path)]) == 0
    assert "No check failed" in capsys.readouterr().out
    report = json.loads((tmp_path / "report.json").read_text())
    assert [finding for finding in report["findings"] if finding["severity"] != "note"] == []
    [stream] = [artifact for artifact in report["artifacts"] if artifact["kind"] == "stream"]
    assert (stream["status"], stream["details"]["lost"]) == ("complete", 0)
    assert stream["details"]["recovered"] > 0
    command = [tool("ffmpeg"), "-v", "warning", "-i", tmp_path / stream["path"], "-f", "framecrc", "-"]
    decoded = subprocess.run(command, capture_output=True, text=True, check=True)
    assert decoded.stderr == ""
    assert {line[0] for line in decoded.stdout.splitlines()} == {"#", "0", "1"}
    documents = [artifact for artifact in report["artifacts"] if artifact["protocol"] == "filesync"]
    assert [document["status"] for document in documents] == ["verified", "verified"]
    for document in documents:
        with zipfile.ZipFile(tmp_path / document["path"]) as archive:
            assert archive.testzip() is None
            assert "word/document.xml" in archive.namelist()


def test_the_committed_demo_is_what_the_command_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert files(tmp_path) == {"demo.pcapng": DEMO.read_bytes()}, "run: python -m scripts.remake_captures"
    assert DEMO.stat().st_size < 1_000_000


def test_json_equals_the_report_file_and_a_second_run_changes_nothing(tmp_path, capsys):
    assert main(["analyze", str(DEMO), "--json", "-o", str(tmp_path)]) == 0
    printed, first = capsys.readouterr().out, files(tmp_path)
    assert first["report.json"].decode() == printed
    command = [sys.executable, "-m", "wirecarve", "analyze", DEMO, "-o", tmp_path]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert files(tmp_path) == first


def test_without_a_folder_nothing_is_left_on_disk(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert main(["analyze", str(DEMO), "--json"]) == 0
    assert {artifact["path"] for artifact in json.loads(capsys.readouterr().out)["artifacts"]} == {None}
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("content, words", [(None, "No such file"), (b"", "empty"), (b"plain words\n" * 9, "not a")])
def test_an_unusable_input_is_one_line_and_exit_2(tmp_path, capsys, content, words):
    if content is not None:
        (tmp_path / "in.pcap").write_bytes(content)
    assert main(["analyze", str(tmp_path / "in.pcap"), "-o", str(tmp_path / "out")]) == 2
    printed = capsys.readouterr()
    [line] = printed.err.splitlines()
    assert (printed.out, "in.pcap" in line, words.lower() in line.lower()) == ("", True, True)
    assert not (tmp_path / "out").exists()


def test_a_full_disk_keeps_what_was_finished_and_nothing_else(tmp_path, monkeypatch, capsys):
    save = Store.save

    def save_once(store, *arguments):
        if any(store.output.rglob("*.docx")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return save(store, *arguments)

    wirecarve.analyze(DEMO, output=tmp_path / "whole")
    monkeypatch.setattr(Store, "save", save_once)
    assert main(["analyze", str(DEMO), "-o", str(tmp_path / "full")]) == 2
    assert os.strerror(errno.ENOSPC) in capsys.readouterr().err
    kept = files(tmp_path / "full")
    assert kept
    assert kept.items() < files(tmp_path / "whole").items()


def test_ctrl_c_closes_the_files_and_says_so(tmp_path, monkeypatch, capsys):
    feed = Run.feed

    def feed_and_interrupt(run, event):
        feed(run, event)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Run, "feed", feed_and_interrupt)
    assert main(["analyze", str(DEMO), "-o", str(tmp_path)]) == 2
    assert "interrupted" in capsys.readouterr().out
    report = json.loads((tmp_path / "report.json").read_text())
    assert set(files(tmp_path)) == {"report.json", *(artifact["path"] for artifact in report["artifacts"])}


def test_a_legacy_code_page_does_not_crash_the_summary(tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp437")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["analyze", str(DEMO), "-o", str(tmp_path / "\u8a08")]) == 0
    assert b"\\u8a08" in console.buffer.getvalue()


def test_help_imports_nothing_slow():
    code = "from wirecarve.cli import main\ntry: main(['-h'])\nfinally: print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", "import sys\n" + code], capture_output=True, text=True, check=True)
    assert "wirecarve.cli" in done.stdout.split()
    assert not {"numpy", "scapy", "rich", "cryptography"} & set(done.stdout.split())


@pytest.mark.parametrize("stop", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_files_that_get_no_report_are_not_passed_off_as_sound(stop, tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise stop

    cut = tmp_path / "cut.pcapng"
    cut.write_bytes(DEMO.read_bytes()[:-9000])
    monkeypatch.setattr("wirecarve.pipeline.session.json_pieces", fail)
    assert main(["analyze", str(cut), "-o", str(tmp_path / "out")]) == 2
    assert "has 5 files from this run (1 partial) and no report" in capsys.readouterr().err


def test_a_folder_that_cannot_be_made_is_named(tmp_path, capsys):
    (tmp_path / "filesync").touch()
    assert main(["analyze", str(DEMO), "-o", str(tmp_path)]) == 2
    assert f"at {tmp_path / 'filesync'}." in capsys.readouterr().err


@pytest.mark.parametrize("line", ["a[1].pcapng --json b.pcapng", "*.pcapng --json", "a[1].* --json ?.pcapng"])
def test_captures_may_follow_an_option_or_be_a_pattern(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("a[1].pcapng", "b.pcapng"):
        Path(name).write_bytes(DEMO.read_bytes()[:5000])
    assert main(["analyze", *line.split()]) == 0
    assert [source["path"] for source in json.loads(capsys.readouterr().out)["inputs"]] == ["a[1].pcapng", "b.pcapng"]


@pytest.mark.parametrize("words", [["-o", ""], ["--max-file-size", "1,5G"], ["--jsno"]])
def test_a_slip_in_the_options_is_refused(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(["analyze", str(DEMO), *words])
    assert (words[0] in capsys.readouterr().err.splitlines()[-1], files(tmp_path)) == (True, {})


def test_commas_between_thousands():
    assert [amount("2,000,000"), amount("1,024 KiB")] == [2_000_000, 1 << 20]


def test_a_fault_of_the_program_does_not_look_like_a_failed_check():
    code = "from wirecarve.cli import analyze, main\nanalyze.run = lambda _: 1 / 0\nraise SystemExit(main())"
    ended = subprocess.run([sys.executable, "-c", code, "analyze", DEMO], capture_output=True, text=True, check=False)
    assert (ended.returncode, "ZeroDivisionError" in ended.stderr) == (2, True)
