"""Tells from its bytes which file some origin data belongs to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from wirecarve.analyzers.branchcache.catalog import Catalog
from wirecarve.analyzers.branchcache.files import File, Trust
from wirecarve.analyzers.branchcache.records import Extent, Resource
from wirecarve.analyzers.branchcache.shelf import Pile, runs
from wirecarve.analyzers.branchcache.spans import SpanMap


def recognise(catalog: Catalog, resource: Resource, pile: Pile, *, strictly: bool) -> File | None:
    """A file with the same length and a matching block; or, if in doubt, one whose every block matches."""
    versions = catalog.versions(resource)
    sized = catalog.files if resource.size is None else catalog.by_size.get(resource.size, [])
    length = resource.size or max((item.offset + item.size for item in pile.extents()), default=0)
    best, most = None, 0
    for file in dict.fromkeys([*versions, *sized, *catalog.by_size.get(None, [])]):
        if not file.layouts or (resource.size is not None and file.extent > resource.size):
            continue
        # A file that has a target of its own can be a near copy, such as the next version of a document.
        elsewhere = bool(file.own_name and resource.name) and file not in versions
        doubt = strictly or elsewhere or length != file.final_size
        matches = 0
        for good in verdicts(file, pile.extents()):
            matches += good
            if doubt and not good:
                break
        else:
            if matches > most:
                best, most = file, matches
    return best


def completed_by(catalog: Catalog, resource: Resource, pile: Pile) -> File | None:
    """The one nameless file of this length of which the same client got other parts, and only those, from peers."""
    clients = {route.receiver for route in pile.routes}
    files = [
        file
        for file in catalog.by_size.get(resource.size, [])
        if resource.size
        and not file.resources
        and any(route.receiver in clients for route in file.routes)
        and not any(
            held for item in pile.extents() for _, _, held in file.held.within(item.offset, item.offset + item.size)
        )
    ]
    return files[0] if len(files) == 1 else None


def verdicts(file: File, extents: Iterable[Extent]) -> Iterator[bool]:
    """Whether each block that the extents cover between them matches. Zeros, which match in any file, are left out."""
    kept = list(extents)
    numbers: SpanMap[int] = SpanMap()
    for number, extent in enumerate(kept):
        for low, high, captured in runs(extent):
            if captured:
                numbers.set(extent.offset + low, extent.offset + high, number)
    algorithm = next(iter(file.layouts))
    for low, high, _ in numbers:
        for place in file.overlapping(algorithm, low, high):
            for index in place.blocks(low, high):
                start, end = place.block_range(index)
                spans = numbers.within(start, end) if start >= low else []
                pieces = [(kept[number], at, stop - at) for at, stop, number in spans if number is not None]
                if pieces and len(pieces) == len(spans):
                    data = b"".join(item.body.read(item.start + at - item.offset, size) for item, at, size in pieces)
                    trust = place.known.judge(index, data)
                    if trust == Trust.BAD or (trust >= Trust.LISTED and data.count(0) < len(data)):
                        yield trust != Trust.BAD
