import itertools

import pytest


@pytest.fixture
def saved(tmp_path):
    """`saved(data)` is the path of a new file with those bytes."""
    numbers = itertools.count()

    def save(data, name=None):
        path = tmp_path / (name or f"input{next(numbers)}")
        path.write_bytes(data)
        return path

    return save
