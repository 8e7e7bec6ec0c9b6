"""A file that belongs to one run and survives a kill or a power cut."""

import os
from pathlib import Path
from zlib import crc32


class RunFile:
    """It is replaced whole, so that a kill at any moment leaves the old content or the new.

        CRC-32 of the rest u32 | run 8 bytes | content

    With `sync`, a write also waits for the disk.
    """

    def __init__(self, path: Path, run: bytes, sync: bool) -> None:
        self._path = path
        self._run = run
        self._sync = sync

    def read(self) -> bytes | None:
        """None if this run has stored nothing. Raises ValueError if the file is damaged."""
        try:
            data = self._path.read_bytes()
        except FileNotFoundError:
            return None
        if data[:4] != crc32(data[4:]).to_bytes(4):
            raise ValueError(f"{self._path} is damaged; delete it on every node to start afresh")
        return data[12:] if data[4:12] == self._run else None

    def write(self, content: bytes) -> None:
        """Replace the content."""
        temporary = self._path.with_suffix(".new")
        data = self._run + content
        with temporary.open("wb") as file:
            file.write(crc32(data).to_bytes(4) + data)
            if self._sync:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(self._path)
        if self._sync and os.name == "posix":  # the new name must survive a power cut too
            folder = os.open(self._path.parent, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)

    def clear(self) -> None:
        """Delete the file, if there is one."""
        self._path.unlink(missing_ok=True)
