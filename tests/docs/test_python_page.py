import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_examples_print_what_the_page_says(tmp_path):
    page = ROOT / "docs" / "python.md"
    assert page.read_text().count(">>> ") > 20
    shutil.copy(ROOT / "captures" / "demo.pcapng", tmp_path)
    command = [sys.executable, "-m", "doctest", "-o", "ELLIPSIS", "-o", "NORMALIZE_WHITESPACE", page]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")
