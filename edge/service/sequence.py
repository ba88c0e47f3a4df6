"""A small file beside the journal that keeps `seq` from being used twice, when the journal itself cannot."""

import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

FORMAT = 1
RECORD = struct.Struct("<IQQ?")
RESERVED = 10_000


@dataclass(frozen=True)
class Mark:
    """`used` is exact unless power was cut. No number above `ceiling` has been used, whatever happened."""

    used: int = 0
    ceiling: int = 0
    unjournalled: bool = False


class SequenceFile:
    """Overwritten in place, within one sector, which still works on a full disk."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        content = os.pread(self._descriptor, RECORD.size + 4, 0)
        intact = len(content) > RECORD.size and content == _sealed(content[: RECORD.size])
        self.mark = Mark(*RECORD.unpack_from(content)[1:]) if intact else Mark()

    def fileno(self) -> int:
        return self._descriptor

    def note(self, used: int, *, unjournalled: bool) -> None:
        """Call before the messages up to `used` are published."""
        before = self.mark
        mark = Mark(used, before.ceiling if used <= before.ceiling else used + RESERVED, unjournalled)
        os.pwrite(self._descriptor, _sealed(RECORD.pack(FORMAT, mark.used, mark.ceiling, mark.unjournalled)), 0)
        if (mark.ceiling, mark.unjournalled) != (before.ceiling, before.unjournalled):
            os.fsync(self._descriptor)
        self.mark = mark

    def close(self) -> None:
        os.close(self._descriptor)


def _sealed(record: bytes) -> bytes:
    return record + zlib.crc32(record).to_bytes(4, "little")
