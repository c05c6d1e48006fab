"""Captures of file sync whose analysis must take time in proportion to `count`."""

import io
import random
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from wirecarve.generate.filesync.elements import Document, Element, Revision
from wirecarve.generate.filesync.envelopes import SubMessage, soap_exchange
from wirecarve.generate.filesync.messages import (
    put_changes_request,
    put_changes_response,
    query_changes_request,
    query_changes_response,
    save,
)
from wirecarve.generate.wire import Connection, Sent, write_pcap
from wirecarve.model.places import SECOND, Endpoint
from wirecarve_layers.fsshttpb.names import PUT_PARTIAL, PUT_PARTIAL_LAST, ElementType, Type
from wirecarve_layers.fsshttpb.objects import write as write_object
from wirecarve_layers.fsshttpb.primitives import NULL
from wirecarve_layers.fsshttpb.reader import read_object

URL = "http://intranet.example.com/Shared Documents/Plan.docx"
SERVER = Endpoint("192.0.2.80", 80)
START = 1_700_000_000 * SECOND


def document(number: int) -> bytes:
    """Every version has the same size, and differs from the last in one entry of ten."""
    chance = random.Random(0)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for index in range(9):
            archive.writestr(zipfile.ZipInfo(f"word/media/image{index}.png"), chance.randbytes(300))
        text = f"<document><body><p><r><t>Version {number:09}</t></r></p></body></document>"
        archive.writestr(zipfile.ZipInfo("word/document.xml"), text)
    return file.getvalue()


def revisions(count: int) -> Iterator[Revision]:
    history = Document()
    return (history.revise(document(number)) for number in range(count))


def saving(message: bytes, url: str = URL) -> tuple[bytes, bytes]:
    return soap_exchange(url, [SubMessage(message)], [SubMessage(put_changes_response())])


def write(path: Path, exchanges: Iterable[tuple[bytes, bytes, bytes]]) -> None:
    """Each is a request, its response, and a part of the request that the capture is to lack."""

    def frames() -> Iterator[Sent]:
        for number, (request, response, lost) in enumerate(exchanges):
            client = Endpoint("192.0.2.20", 1024 + number % 60_000)
            connection = Connection(client, SERVER, START + number * SECOND)
            before, lost, after = request.partition(lost) if lost else (request, b"", b"")
            yield from connection.open()
            yield from connection.send(before)
            list(connection.send(lost))
            yield from connection.exchange(after, response)
            yield from connection.close()

    with path.open("wb") as file:
        write_pcap(file, frames())


def saves(count: int, path: Path) -> None:
    """Versions of one document."""
    write(path, ((*saving(save(revision)), b"") for revision in revisions(count)))


def saves_without_index(count: int, path: Path) -> None:
    """Saves of one document, each of which lost the segment with its storage index."""

    def exchange(revision: Revision) -> tuple[bytes, bytes, bytes]:
        [index] = [element for element in revision.new if element.type == ElementType.STORAGE_INDEX]
        return *saving(save(revision)), index.data

    write(path, map(exchange, revisions(count)))


def partial_saves(count: int, path: Path) -> None:
    """Whole and partial versions of one size in turn. Each partial one could be a part of any whole one."""

    def exchange(number: int) -> tuple[bytes, bytes, bytes]:
        revision = Document(str(number)).revise(document(number))
        elements = [element for element in revision.new if number % 2 or b"Version 0" not in element.data]
        return *saving(put_changes_request(elements, revision.index)), b""

    write(path, map(exchange, range(count)))


def saves_in_fragments(count: int, path: Path) -> None:
    """One save in so many parts, each with a fragment of one object group."""
    history = Document()
    revision = history.revise(b"PK\x03\x04" + random.Random(0).randbytes(100 * count))
    largest = max(revision.new, key=lambda element: len(element.data))
    parts = [put_changes_request([it], flags=PUT_PARTIAL) for it in history.fragments(largest, 100)]
    rest = [element for element in revision.new if element is not largest]
    parts.append(put_changes_request(rest, revision.index, flags=PUT_PARTIAL | PUT_PARTIAL_LAST))
    write(path, ((*saving(part), b"") for part in parts))


def downloads_without_request(count: int, path: Path) -> None:
    """Downloads of one document, whose partition only their shared object groups tell."""

    def exchange(revision: Revision) -> tuple[bytes, bytes, bytes]:
        answer = SubMessage(query_changes_response(revision.new, revision.index))
        return b"", soap_exchange(URL, [SubMessage(query_changes_request())], [answer])[1], b""

    write(path, map(exchange, revisions(count)))


def documents(count: int, path: Path) -> None:
    """Documents that are each saved once."""
    message = save(Document().revise(document(0)))
    write(path, ((*saving(message, f"{URL}{number}.docx"), b"") for number in range(count)))


def chained_saves(count: int, path: Path) -> None:
    """Saves whose revisions each list only their new object groups, and have the one before for their base."""

    def messages() -> Iterator[bytes]:
        base = NULL
        for revision in revisions(count):
            [manifest] = [element for element in revision.new if element.type == ElementType.REVISION_MANIFEST]
            stored, _ = read_object(manifest.data)
            assert stored
            own, root = (child.fields() for child in stored.objects[:2])
            groups = [element.id for element in revision.new if element.type == ElementType.OBJECT_GROUP]
            objects = [
                write_object(Type.REVISION_MANIFEST, revision=own["revision"], base_revision=base),
                write_object(Type.REVISION_MANIFEST_ROOT, **root),
                *(write_object(Type.OBJECT_GROUP_REFERENCE, element=group) for group in groups),
            ]
            chained = Element(manifest.id, manifest.type, write_object(Type.DATA_ELEMENT, objects, **stored.fields()))
            yield put_changes_request([chained if it is manifest else it for it in revision.new], revision.index)
            base = own["revision"]

    write(path, ((*saving(message), b"") for message in messages()))


GENERATORS = [
    saves,
    saves_without_index,
    partial_saves,
    saves_in_fragments,
    downloads_without_request,
    documents,
    chained_saves,
]
