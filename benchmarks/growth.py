"""Times `wirecarve analyze` on captures with many of one thing, and on four times as many.

    python benchmarks/growth.py                     every kind
    python benchmarks/growth.py etags --count 750   one kind

A cost that grows with the square shows as a growth well above 4. Start-up is taken off both times. The memory for
each includes buffers that are still filling, unless the count is 5,000 or more.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import growth_branchcache
import growth_broadcast
import growth_filesync
import growth_hosts
from measure import Program, compare, run_once
from speed import WIRECARVE, against, table

SHORTEST = 0.1  # Seconds beyond start-up, below which a ratio would be noise.
MODULES = (growth_branchcache, growth_broadcast, growth_filesync, growth_hosts)
KINDS = {kind.__name__: kind for module in MODULES for kind in module.GENERATORS}
EVERY_OUTPUT = ["-o", "out", "--html", "page.html", "--evidence", "--events", "events", "--export-http"]


def measured(names: list[str], count: int, repeats: int, options: list[str], scratch: Path) -> Iterator[list[str]]:
    for name in names:
        programs = []
        for amount in (2, count, 4 * count):
            capture = scratch / f"{name}-{amount}.pcap"
            with ProcessPoolExecutor(1) as generator:  # A child's peak memory starts at that of this process.
                generator.submit(KINDS[name], amount, capture).result()
            programs.append(Program([*WIRECARVE, "analyze", capture, *options]))
        run_once(programs[0], scratch)  # Compiles the bytecode.
        usages = compare(programs, repeats, scratch)
        start_up, small, large = (usage.cpu for usage in usages)
        measurable = small - start_up > SHORTEST
        growth = against((large - start_up) / (small - start_up), 5) if measurable else "too quick: raise --count"
        kilobytes = 1000 * (usages[2].megabytes - usages[1].megabytes) / (3 * count)
        yield [f"`{name}`", f"{small:.2f} s, {large:.2f} s", growth, f"{kilobytes:.1f} kB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", default=list(KINDS), help=f"any of: {', '.join(KINDS)}")
    parser.add_argument("--count", type=int, default=500, metavar="N", help="the smaller count (500)")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="runs on each capture (3)")
    parser.add_argument("--every-output", action="store_true", help="files, page, evidence, events and HTTP bodies")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(KINDS):
        parser.error(f"no such kind: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        options = EVERY_OUTPUT if arguments.every_output else ["-o", "out"]
        rows = measured(arguments.kinds, arguments.count, arguments.repeats, options, Path(scratch))
        table(["Capture", "CPU times", "Growth", "Memory for each"], rows)


if __name__ == "__main__":
    main()
