"""Reads users' files as text, with size limits and detection of the encoding."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from flexedge.errors import InputError

log = logging.getLogger(__name__)

MIB = 2**20
MAX_FILE_BYTES = 1024 * MIB
MAX_WHOLE_BYTES = 4 * MIB
MAX_LINE_CHARS = 4 * MIB

# UTF-32 comes first: its little-endian byte order mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_CYRILLIC_WORD = re.compile("[\udcc0-\udcff]{3}")
_POLISH_LETTER = re.compile("[a-zA-Z][\udc9c\udc9f\udcb3\udcb9\udcbf][a-z]")
_KEY = re.compile(r"^[\w. \xa0-]*+=[ \xa0]*", re.MULTILINE)
_CODE_FENCE = re.compile(r"\A\s*```\w*\n(.*\n)```\s*\Z", re.DOTALL)


@contextmanager
def open_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> Iterator[BinaryIO]:
    """Open the file. Raises InputError if it is unreadable or over `limit` bytes."""
    try:
        if path.stat().st_size > limit:
            raise _too_large(path, limit)
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: {cause}. Check the path and its permissions.") from None


def read_text(path: Path) -> str:
    """A small file as a whole, with its lines ended by a line feed."""
    with open_bytes(path, MAX_WHOLE_BYTES) as stream:
        data = stream.read(MAX_WHOLE_BYTES + 1)
    if len(data) > MAX_WHOLE_BYTES:
        raise _too_large(path, MAX_WHOLE_BYTES)
    text = _CODE_FENCE.sub(r"\n\1", "".join(decode(io.BytesIO(data), str(path))))
    # Settings copied from a web page come with no-break spaces around their keys.
    return _KEY.sub(lambda key: key[0].replace("\xa0", " "), text)


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a file of any allowed size, each with its line feed."""
    with open_bytes(path) as stream:
        yield from decode_lines(stream, str(path))


def decode_lines(stream: BinaryIO, name: str) -> Iterator[str]:
    """The lines of a seekable stream, in whichever encoding it was saved."""
    return chain.from_iterable(map(io.StringIO, _whole_lines(decode(stream, name), name)))


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: over the limit of {limit // MIB} MiB. Split it into smaller files.")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def decode(stream: BinaryIO, name: str) -> Iterator[str]:
    """The text of a seekable stream, in pieces."""
    encoding = _encoding(stream.read(512))
    stream.seek(0)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    code_page, line, more = None, 1, True
    while more:
        data = stream.read(MIB)
        more = bool(data)
        text = decoder.decode(data, final=not more)
        if not text.isascii() and (stray := _NOT_UTF8.search(text)):
            if code_page is None:
                code_page = _likely_code_page(text)
                log.warning(
                    "%s: line %d is not UTF-8, so it is read as %s. "
                    "If letters come out wrong, save the file as UTF-8.",
                    name,
                    line + text.count("\n", 0, stray.start()),
                    code_page,
                )
            letters = bytes(range(128, 256)).decode(code_page, "replace")
            text = text.translate(dict(enumerate(letters, 0xDC80)))
        line += text.count("\n")
        # Fixed-width exports pad with NUL, and files joined with `cat` keep their byte order marks.
        yield text.replace("\0", "").replace("\ufeff", "")


def _likely_code_page(text: str) -> str:
    if _CYRILLIC_WORD.search(text):
        return "windows-1251"
    return "windows-1250" if _POLISH_LETTER.search(text) else "windows-1252"


def _whole_lines(texts: Iterator[str], name: str) -> Iterator[str]:
    rest = ""
    for text in texts:
        lines, end, rest = (rest + text).rpartition("\n")
        if len(rest) > MAX_LINE_CHARS:
            raise InputError(
                f"{name}: a line is over the limit of {MAX_LINE_CHARS // MIB} MiB. "
                "Check that this is the right file."
            )
        yield lines + end
    yield rest
