import os
import subprocess
import sys
from pathlib import Path

import wirecarve
from wirecarve import Finding, Report

DEMO = Path(__file__).parents[2] / "captures" / "demo.pcapng"


def test_the_shell_has_layers_packets_messages_and_report(tmp_path):
    typed = "print('got', len(packets), any(MSB in p for p in packets), len(messages), len(report.artifacts))\n"
    home = {name: str(tmp_path) for name in ("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME")}
    command = [sys.executable, "-m", "wirecarve", "shell", DEMO, "-c", "99"]
    done = subprocess.run(command, input=typed, capture_output=True, text=True, env=os.environ | home, check=True)
    assert f"got 99 True 99 {len(wirecarve.analyze(DEMO).artifacts)}" in done.stdout


def test_a_report_shows_names_as_text_in_a_shell_and_in_jupyter():
    finding = Finding(severity="error", code="a.b", frame=1, input=0, count=1, message="<img src=x>\x1b[2J")
    report = Report(inputs=[], artifacts=[], findings=[finding])
    assert "FAILED" in repr(report)
    assert "<img src=x>\\x1b[2J" in repr(report)
    assert "&lt;img src=x&gt;\\x1b[2J" in report._repr_html_()
