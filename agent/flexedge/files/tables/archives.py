"""Zip files, which workbooks are too, opened with a limit on what they unpack to."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from flexedge.errors import InputError
from flexedge.files.text import MAX_FILE_BYTES, MIB

MAX_RATIO = 200
MAX_MEMBERS = 2000
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)


@contextmanager
def open_archive(stream: BinaryIO, name: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(stream) as archive:
            _check(archive.infolist(), name)
            yield archive
    except (*_DAMAGE, UnicodeDecodeError):
        raise InputError(f"{name}: the file is damaged or cut short. Download it again.") from None


def _check(members: list[zipfile.ZipInfo], name: str) -> None:
    # zipfile stops at the size that a member declares, so a false one gains nothing.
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
