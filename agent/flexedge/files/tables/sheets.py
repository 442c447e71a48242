"""Detects a file's format from its content, not its name, and splits it into rows of cells."""

import csv
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, cast

from flexedge.errors import InputError
from flexedge.files.tables.workbook_limits import count_values
from flexedge.files.text import MAX_FILE_BYTES, MIB, decode_lines, open_bytes

MAX_COLUMNS = 2000
MAX_ROW_CHARS = MIB // 4
#: Each empty row counts as its cells and ten more.
MAX_BLANK_CELLS = 50_000_000

#: A row's line in its file, and its cells.
Line = tuple[int, list[str]]

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password. Save it as xlsx or CSV",
    b"%PDF": "a PDF. Download the data as CSV, xlsx or Green Button XML",
    b"\x1f\x8b": "packed with gzip. Unpack it first",
    b"SQLite format": "a database. Export its table as CSV",
}
_DELIMITERS = "\t;,|"
_VALUE = re.compile(r"[-+]?\d(?:[\d .,:/T+-]*[\dZ])?")
_SAMPLE_LINES = 200

MAX_RATIO = 200
MAX_MEMBERS = 2000
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)


@dataclass(frozen=True)
class Sheet:
    #: The file, and the sheet if it is in a workbook, as messages name them.
    name: str
    lines: Iterator[Line]
    #: Empty for a workbook.
    delimiter: str = ""


@contextmanager
def open_data(path: Path) -> Iterator[BinaryIO]:
    """The file, or the one file in it if it is a zip archive other than a workbook."""
    with open_bytes(path) as stream:
        if not stream.seekable():
            raise InputError(f"{path}: this is a pipe. Save the data to a file first.")
        if not _head(stream).startswith(_ZIP):
            yield stream
            return
        with open_archive(stream, str(path)) as archive:
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX", n)]
            if "[Content_Types].xml" in names:
                yield stream
            elif len(names) == 1 and not names[0].lower().endswith((".xlsx", ".zip")):
                with archive.open(names[0]) as member:
                    yield cast(BinaryIO, member)
            else:
                raise InputError(
                    f"{path}: an archive, but not of one CSV or XML file. Unpack it and name the "
                    "file to read; if it is a spreadsheet, save it as xlsx or CSV."
                )


def is_xml(stream: BinaryIO) -> bool:
    return _head(stream).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:1] == b"<"


def read_sheets(stream: BinaryIO, name: str) -> Iterator[Sheet]:
    head = _head(stream)
    for start, cause in _OTHER_FORMATS.items():
        if head.startswith(start):
            raise InputError(f"{name}: this is {cause}.")
    if head.startswith(_ZIP):
        from flexedge.files.tables.workbook import read_workbook

        with open_archive(stream, name) as archive:
            for title, rows in read_workbook(stream, name, count_values(archive, name)):
                yield Sheet(f"{name}, sheet {title!r}", rows)
    else:
        lines = decode_lines(stream, name)
        # A line that is cut here is still over the limit, and is refused when it is split.
        sample = [line[: MAX_ROW_CHARS + 1] for line in islice(lines, _SAMPLE_LINES)]
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
        yield Sheet(name, _split(chain(sample, lines), delimiter, name), delimiter)


def _head(stream: BinaryIO) -> bytes:
    stream.seek(0)
    head = stream.read(256)
    stream.seek(0)
    return head


def _fit(sample: list[str], delimiter: str) -> tuple[int, int]:
    """How many numbers and dates the delimiter separates, and how many lines it splits."""
    try:
        lines = (line[:2000] for line in sample)
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        split = [row for row in rows if len(row) > 1]
    except csv.Error:
        return 0, 0
    return sum(bool(_VALUE.fullmatch(cell.strip())) for row in split for cell in row), len(split)


def _split(lines: Iterator[str], delimiter: str, name: str) -> Iterator[Line]:
    number, chars, blanks = 1, 0, 0

    def measured() -> Iterator[str]:
        # Quotes let one row run over any number of lines.
        nonlocal chars
        for line in lines:
            if (chars := chars + len(line)) > MAX_ROW_CHARS:
                raise InputError(
                    f"{name}: line {number} is over the limit of {MAX_ROW_CHARS:,} characters, or "
                    "has a quote that is never closed. Fix it."
                )
            yield line

    reader = csv.reader(measured(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise InputError(
                    f"{name}: line {number} is over the limit of {MAX_COLUMNS} columns. "
                    "Export fewer of them."
                )
            if reader.line_num > number and any(
                c.count(delimiter) and c.count("\n") > 1 for c in cells
            ):
                raise csv.Error
            if any(cells):
                yield number, cells
            elif (blanks := blanks + len(cells) + 10) > MAX_BLANK_CELLS:
                raise InputError(
                    f"{name}: line {number}: over the limit of {MAX_BLANK_CELLS:,} cells in empty "
                    "rows. Delete those rows."
                )
            number, chars = reader.line_num + 1, 0
    except csv.Error:
        raise InputError(
            f"{name}: line {number} has a quote that is never closed, or a huge cell. Fix it."
        ) from None


@contextmanager
def open_archive(stream: BinaryIO, name: str) -> Iterator[zipfile.ZipFile]:
    if _directory_bytes(stream) > MIB:
        raise InputError(
            f"{name}: lists more than the limit of {MAX_MEMBERS} parts, or is damaged. "
            "Unpack it and name the file to read."
        )
    try:
        with zipfile.ZipFile(stream) as archive:
            _check(archive.infolist(), name)
            yield archive
    except (*_DAMAGE, UnicodeDecodeError):
        raise InputError(f"{name}: the file is damaged or cut short. Download it again.") from None


def _directory_bytes(stream: BinaryIO) -> int:
    """The size of an archive's list of parts, all of which zipfile loads before it can be asked."""
    stream.seek(max(stream.seek(0, 2) - 2**16 - 100, 0))
    tail = stream.read()
    if (end := tail.rfind(b"PK\x05\x06")) < 0:
        return 0
    is_zip64 = (
        tail[end - 76 : end - 72] == b"PK\x06\x06" and tail[end - 20 : end - 16] == b"PK\x06\x07"
    )
    return int.from_bytes(
        tail[end - 36 : end - 28] if is_zip64 else tail[end + 12 : end + 16], "little"
    )


def _check(members: list[zipfile.ZipInfo], name: str) -> None:
    # zipfile stops at a member's declared size, so understating it cannot bypass these limits.
    unpacked = sum(member.file_size for member in members)
    packed = sum(member.compress_size for member in members)
    if len(members) > MAX_MEMBERS or unpacked > min(MAX_FILE_BYTES, MAX_RATIO * packed + MIB):
        raise InputError(
            f"{name}: unpacks to {unpacked // MIB} MiB in {len(members)} parts, over the limit of "
            f"{MAX_FILE_BYTES // MIB} MiB, {MAX_RATIO} times its size or {MAX_MEMBERS} parts. "
            "If you trust it, unpack it or save it as CSV."
        )
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(member.flag_bits & 1 or member.compress_type not in usual for member in members):
        raise InputError(f"{name}: has a password or an unusual compression. Unpack it first.")
