"""Text files as people save them."""

import codecs
import re

from wirecarve_layers.encoding import wide_encoding

_FIRST_SIGN = re.compile(rb"[\0\t-\r\x1c- \x80-\xff]*(.?)", re.DOTALL)


def first_sign(start: bytes) -> bytes:
    """The first ASCII character after any byte-order mark and white space. It is much quicker than decoding."""
    match = _FIRST_SIGN.match(start)
    return match[1] if match else b""


def text_encoding(start: bytes) -> str:
    """The encoding of a file that begins with ASCII characters, by its byte-order mark or by where its zeros are."""
    if wide := wide_encoding(start):  # Without the byte order in its name, a codec takes the mark off.
        return wide[: len("utf-16")] if start.startswith("\ufeff".encode(wide)) else wide
    return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else "utf-8"


def decode_text(data: bytes) -> str:
    """The text, with every kind of line end as LF. Bytes that do not decode become U+FFFD."""
    text = data.decode(text_encoding(data), errors="replace")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def unwrapped(text: str) -> str:
    """JSON as one line, without what a mail client put in front of each. A line end in a string is from wrapping."""
    if quote := re.match(r"\s*?((?:> ?)+)", text):
        text = re.sub(rf"(?m)^(?:{quote[1]}|[> ]+$)", "", text)
    if re.match(r"\s*\{\s*?\xa0", text):  # HTML mail keeps indentation as no-break spaces.
        text = re.sub(r"(?m)^[ \xa0]+(?=[]\"{}])", "", text)
    return text.replace("\n", "")
