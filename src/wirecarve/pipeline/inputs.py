"""Reads the files that options name."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TypeAlias

from wirecarve.model.errors import WirecarveError
from wirecarve.model.options import Limits, Options, SideFile

PathName: TypeAlias = str | os.PathLike[str]
PathNames: TypeAlias = PathName | Iterable[PathName]


def read_side_file(path: PathName) -> SideFile:
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            return SideFile(name, file.read())
    except OSError as error:
        raise WirecarveError(f"cannot read {name}: {error.strerror}") from error


def read_options(
    *, passphrase: str | None = None, export_http: bool = False, limits: Limits | None = None, **files: PathNames
) -> Options:
    """`files` are the options that name files, each given one path or several."""
    read = {
        option: tuple(map(read_side_file, [paths] if isinstance(paths, str | os.PathLike) else paths))
        for option, paths in files.items()
    }
    return Options(passphrase=passphrase, export_http=export_http, limits=limits or Limits(), **read)
