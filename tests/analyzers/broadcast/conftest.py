import pytest

from wirecarve.analyzers.broadcast import analyzer


@pytest.fixture
def small_window(monkeypatch):
    """Short streams cross many steps, as long ones do with the real sizes."""
    monkeypatch.setattr(analyzer, "STEP", 30_000)
    monkeypatch.setattr(analyzer, "WINDOW", 60_000)
