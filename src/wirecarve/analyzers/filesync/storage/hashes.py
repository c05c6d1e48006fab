"""The data element hash: Content Information for an object group's data ([MS-FSSHTTPB] 3.1.4.2)."""

import uuid
from bisect import bisect_right
from itertools import accumulate

from wirecarve.analyzers.filesync.storage.elements import ObjectGroup
from wirecarve.content.peerdist.check import check_content
from wirecarve.content.peerdist.information import InformationError, read_information


def check_element_hash(group: ObjectGroup) -> bool | None:
    """Whether the hash matches all the group's data, or None if that cannot be told."""
    if not group.hash or not group.whole or group.freed or any(item.blob for item in group.objects):
        return None

    try:
        information = read_information(group.hash)
    except InformationError:
        return None
    if information.cut or not information.segments:
        return None
    objects = sorted(group.objects, key=lambda it: (it.id.number, uuid.UUID(bytes_le=it.id.guid), it.partition))
    starts = list(accumulate((item.size for item in objects), initial=0))

    def read(offset: int, size: int) -> bytes:
        pieces = []
        index = bisect_right(starts, offset) - 1
        while size > 0 and index < len(objects):
            piece = objects[index].read(offset - starts[index], size)
            pieces.append(piece)
            offset += len(piece)
            size -= len(piece)
            index += 1
        return b"".join(pieces)

    outcome = check_content(information.segments, read, starts[-1])
    if outcome.bad or outcome.bad_lists or information.segments[-1].end != starts[-1]:
        return False
    return outcome.proven == starts[-1] or None
