import sys

import pytest


@pytest.fixture
def folder(tmp_path):
    """Where a confined command runs."""
    if sys.platform != "linux":
        pytest.skip("the caps on memory and files are Linux's")
    (tmp_path / "run").mkdir()
    return tmp_path / "run"
