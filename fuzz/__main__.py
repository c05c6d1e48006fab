"""Fuzz with atheris: python -m fuzz FOLDER [TARGET...] [libFuzzer's options] [inputs to replay]."""

import multiprocessing
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import atheris

_DEFAULTS = ["-max_total_time=60", "-timeout=30", "-rss_limit_mb=2048", "-print_final_stats=1"]
_NOT_PARSERS = ("__main__", ".browser", ".cli", ".each", ".generate", ".html", ".live")


def _instrument():
    """The product imports lazily, and a module that is imported later would give no coverage."""
    with atheris.instrument_imports(include=["wirecarve", "wirecarve_layers"], enable_loader_override=False):
        for package in map(import_module, ("wirecarve_layers", "wirecarve")):
            for module in walk_packages(package.__path__, f"{package.__name__}."):
                if not any(part in module.name for part in _NOT_PARSERS):
                    import_module(module.name)


def _fuzz(target, corpus, scratch, options):
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(target.seeds(scratch)):
        (corpus / f"seed-{number}").write_bytes(seed)
        target.run(scratch, seed)  # So that slow first imports are not counted as fuzzing.
    inputs = [str(corpus)] if all(option.startswith("-") for option in options) else []
    arguments = [corpus.name, *_DEFAULTS, f"-artifact_prefix={corpus}-", *options, *inputs]
    atheris.Setup(arguments, lambda data: target.run(scratch, data))
    atheris.Fuzz()


def main():
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        return __doc__
    os.environ["WIRECARVE_DEBUG"] = "1"
    _instrument()
    from fuzz.targets import TARGETS

    folder, words, failed = Path(sys.argv[1]), sys.argv[2:], []
    options = [word for word in words if word not in TARGETS]
    folder.mkdir(parents=True, exist_ok=True)
    for name in [word for word in words if word in TARGETS] or TARGETS:
        print(f"== {name}", file=sys.stderr, flush=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            # libFuzzer runs once in a process and never returns.
            job = (TARGETS[name], folder / name, Path(scratch), options)
            child = multiprocessing.get_context("fork").Process(target=_fuzz, args=job)
            child.start()
            child.join()
        failed += [name] if child.exitcode else []
    return f"Failed: {' '.join(failed)}. The inputs are in {folder}." if failed else 0


sys.exit(main())
