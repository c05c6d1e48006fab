"""Runs the README's commands. Its two install lines are run by .ci/run, which is how these tests get here."""

import re
import shlex
import shutil
from pathlib import Path

from wirecarve.cli import main

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", README, re.MULTILINE | re.DOTALL)


def test_every_command_runs_and_prints_what_is_shown(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "captures", tmp_path / "captures")
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"(?:^|&& )wirecarve (.*)", "".join(blocks("sh")), re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        assert main(shlex.split(command, comments=True)) == 0, command
    [example] = blocks("python")
    exec(example, {})
    printed = capsys.readouterr().out.splitlines()
    assert [line for line in blocks("text")[0].splitlines() if line not in printed] == []


def test_ci_runs_the_install_lines():
    script = (ROOT / ".ci/run").read_text()
    assert all(line in script for line in blocks("sh")[0].splitlines())
