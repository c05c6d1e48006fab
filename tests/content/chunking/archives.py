"""ZIP files for tests, written by the standard library."""

import io
import zipfile


class _Unseekable(io.BytesIO):
    def seek(self, *_):
        raise OSError


def zipped(entries, *, descriptors=False, zip64=False, deflated=False, comment=b""):
    file = _Unseekable() if descriptors else io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = comment
        for name, content in entries.items():
            entry = zipfile.ZipInfo(name)
            entry.compress_type = zipfile.ZIP_DEFLATED if deflated else zipfile.ZIP_STORED
            with archive.open(entry, "w", force_zip64=zip64) as stream:
                stream.write(content)
    return file.getvalue()
