"""The wire format of Protocol Buffers: enough to read Sparkplug without generated code."""

from collections.abc import Iterator

from flexedge.site.telemetry.skips import SkipError

_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5


def fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    """Each field's number, with an integer for a varint and bytes for anything else."""
    place = 0
    while place < len(data):
        key, place = _varint(data, place)
        number, kind = key >> 3, key & 7
        if kind == _VARINT:
            value, place = _varint(data, place)
            yield number, value
            continue
        if kind == _SIZED:
            size, place = _varint(data, place)
        elif kind in (_FIXED_64, _FIXED_32):
            size = 8 if kind == _FIXED_64 else 4
        else:
            raise _broken()
        if place + size > len(data):
            raise _broken()
        yield number, data[place : place + size]
        place += size


def _varint(data: bytes, place: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[place : place + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, place + count + 1
    raise _broken()


def _broken() -> SkipError:
    return SkipError("unreadable", "not Sparkplug B, or cut short")
