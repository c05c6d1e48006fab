"""The file that `--html` names. Only an earlier page is ever replaced, and only by a whole one."""

from __future__ import annotations

import argparse
import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from wirecarve.cli.options import SIDE_FILES
from wirecarve.model.errors import WirecarveError
from wirecarve.model.report import Report

_OPENING = b"<!DOCTYPE html>\n<!-- wirecarve report -->\n"
_FILE_OPTIONS = ("captures", *SIDE_FILES, "write")


def check_page(arguments: argparse.Namespace) -> None:
    """Raise `WirecarveError` if the page could not be written. It leaves nothing behind, so call it before the run."""
    if arguments.html is None:
        return
    if arguments.html in ("", "-") or arguments.html.endswith(("/", os.sep)):
        raise WirecarveError("--html needs the name of a file, such as report.html")
    with _explained(arguments.html):
        target = _real(arguments.html)
        taken = [_real(name) for name in _files(arguments)]
        if arguments.output is not None:
            output = _real(arguments.output)
            taken += [output / "report.json", output, *output.parents]
        if target in taken:
            raise OSError("this command uses that name for something else; choose another")
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            _check_replaceable(Path(arguments.html))
        folder = next((parent for parent in target.parents if parent.exists()), target.parent)
        if not folder.is_dir():
            raise OSError(f"{folder} is not a folder")
        tempfile.TemporaryFile(dir=folder).close()


def write_page(report: Report, arguments: argparse.Namespace) -> None:
    from wirecarve.views.html import render

    check_page(arguments)  # Much can change during a run.
    with _explained(arguments.html):
        target = _real(arguments.html)
        rebuilt = (os.path.join(arguments.output, item.path) for item in report.artifacts if item.path)
        if target.exists() and target in map(_real, rebuilt):
            raise OSError("a rebuilt file has that name; choose another")
        page = render(report).encode()
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".wirecarve-{os.urandom(8).hex()}.tmp")
        try:
            with temporary.open("xb") as file:
                if target.exists():  # A page that was made private stays so.
                    temporary.chmod(target.stat().st_mode & 0o777)
                file.write(page)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def _check_replaceable(path: Path) -> None:
    if not stat.S_ISREG(mode := path.stat().st_mode):
        raise OSError("it is a folder" if stat.S_ISDIR(mode) else "it is not a regular file")
    with path.open("rb") as file:
        if not file.read(2 * len(_OPENING)).replace(b"\r\n", b"\n").startswith(_OPENING):
            raise OSError("a file that is not a wirecarve page is there; remove it, or choose another name")
    if not os.access(path, os.W_OK):
        raise OSError("the page that is there is read-only")


def _files(arguments: argparse.Namespace) -> Iterator[str]:
    for option in _FILE_OPTIONS:
        names = getattr(arguments, option, None) or []
        yield from [names] if isinstance(names, str) else names


def _real(name: str) -> Path:
    return Path(os.path.realpath(name))


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WirecarveError(f"cannot write the page {name}: {error.strerror or error}") from error
