"""Reading text files as editors and spreadsheets save them."""

import codecs
import gzip
import zlib
from pathlib import Path

from labrador.errors import InputError

UNREADABLE = "\ufffd"  # Stands for each byte that could not be decoded.

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, with every line ending turned into a newline."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from error
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8-sig"
    )
    # A legacy code page is harmless in comments and titles. Elsewhere, look for UNREADABLE.
    text = content.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
