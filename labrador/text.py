"""Reading text files as editors and spreadsheets save them."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from labrador.errors import InputError

UNREADABLE = "\ufffd"  # Stands for each byte that could not be decoded.
LONGEST_TEXT = 200_000_000  # Characters, of a file that is read whole.

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_text(path: Path) -> Iterator[IO[str]]:
    """A file, gzipped or not, with every line ending turned into a newline."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            marks = (
                name for mark, name in _BYTE_ORDER_MARKS.items() if stream.peek(4).startswith(mark)
            )
            # A legacy code page is harmless in comments and titles. Elsewhere, look for UNREADABLE.
            yield io.TextIOWrapper(stream, next(marks, "utf-8-sig"), errors="replace")
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from error


def read_text(path: Path) -> str:
    with open_text(path) as stream:
        text = stream.read(LONGEST_TEXT + 1)
    if len(text) > LONGEST_TEXT:
        raise InputError(
            f"{path} holds over {LONGEST_TEXT // 10**6} MB of text, which is the limit"
        )
    return text.rstrip("\x1a")
