"""The messages since the last checkpoint, in a file that is only appended to.

A plain write survives a killed process, so a message may be acknowledged as soon as it is here.
Nothing is synced for each message: that would wear an SD card out.
"""

import contextlib
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from flexedge.messages.topics import Incoming, kind_of
from flexedge.runtime.storage.database import create_for_owner

FILE_NAME = "flexedge.journal"
#: The checksum of the rest of the record, and that rest's length.
_FRAME = struct.Struct("<II")
#: The checkpoint that the message follows, its arrival, whether retained, and the topic's length.
_HEAD = struct.Struct("<Qd?H")
_LIMIT_BYTES = 64_000_000
#: Written to test whether the disk has room again. A replay treats zeros as the end of the file.
_TRIAL = bytes(16384)


class Journal:
    def __init__(self, folder: Path, checkpoint: int, name: str = FILE_NAME) -> None:
        self._path = folder / name
        self._checkpoint = checkpoint
        self._file: int | None = None
        self.size = 0
        #: Whether a write has failed since a checkpoint last found room.
        self.failed = False

    def replay(self) -> Iterator[Incoming]:
        """The messages since the checkpoint, up to any torn record. Call it before `append`."""
        for message, size in self._records():
            self.size += size
            if message:
                yield message

    def commitments(self) -> list[Incoming]:
        """Its events, opt-outs and results, which must outlive a return to an older state."""
        kinds = ("event", "opt_out", "result")
        return [m for m, _ in self._records() if m and kind_of(m.topic) in kinds]

    def append(self, message: Incoming, sync: bool = False) -> None:
        """Never raises; see `failed`."""
        topic = message.topic.encode()
        head = _HEAD.pack(self._checkpoint, message.arrival, message.retained, len(topic))
        record = head + topic + message.payload
        framed = _FRAME.pack(zlib.crc32(record), len(record)) + record
        try:
            file = self._open()
            fits = self.size + len(framed) <= _LIMIT_BYTES
            # The next record overwrites one that was cut short.
            if not fits or os.pwrite(file, framed, self.size) < len(framed):
                self.failed = True
                return
            self.size += len(framed)
            if sync:
                os.fsync(file)
        except OSError:
            self.failed = True

    def extend(self, messages: Sequence[Incoming]) -> None:
        """Append them all, and sync once."""
        for count, message in enumerate(messages, 1):
            self.append(message, sync=count == len(messages))

    def restart(self, checkpoint: int) -> None:
        """Forget the messages that `checkpoint` now holds."""
        self._checkpoint, self.size = checkpoint, 0
        # Records left behind are harmless: they name an older checkpoint.
        with contextlib.suppress(OSError):
            file = self._open()
            os.ftruncate(file, 0)
            if self.failed:
                self.failed = os.pwrite(file, _TRIAL, 0) < len(_TRIAL)

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _records(self) -> Iterator[tuple[Incoming | None, int]]:
        """Each record's message, or None if a checkpoint holds it, and its size in bytes."""
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            while len(frame := file.read(_FRAME.size)) == _FRAME.size:
                checksum, length = _FRAME.unpack(frame)
                if not _HEAD.size <= length <= _LIMIT_BYTES:
                    return
                record = file.read(length)
                if zlib.crc32(record) != checksum:
                    return
                checkpoint, arrival, retained, topic_bytes = _HEAD.unpack_from(record)
                split = _HEAD.size + topic_bytes
                message = Incoming(
                    record[_HEAD.size : split].decode(), record[split:], arrival, retained
                )
                yield message if checkpoint >= self._checkpoint else None, _FRAME.size + length

    def _open(self) -> int:
        if self._file is None:
            if not self._path.exists():
                create_for_owner(self._path)
            self._file = os.open(self._path, os.O_WRONLY)
            os.ftruncate(self._file, self.size)
        return self._file
