"""Rows of numbers parked on disk, and read back in order, in memory that does not grow with the run."""

from __future__ import annotations

import tempfile
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fdi_ros.arrays import Array

_BLOCK_NUMBERS = 1 << 16


class Spool:
    """An external merge sort of rows (step, key, values...). Rows may come in any order."""

    def __init__(self, folder: Path, values: int) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - it lives until `close`
        self._width = 2 + values
        self._buffer = array("d")
        self._blocks: list[tuple[float, int, int]] = []
        """First step, offset and bytes of each block in the file."""

    def add(self, row: list[float]) -> None:
        """Park one row."""
        if len(row) != self._width:
            raise ValueError(f"a row of {len(row)} numbers where {self._width} are expected")
        self._buffer.fromlist(row)
        if len(self._buffer) >= _BLOCK_NUMBERS:
            self._flush()

    def chunks(self) -> Iterator[Array]:
        """All rows, by step, then key. The rows of one step are never split between chunks."""
        self._flush()
        blocks = sorted(self._blocks)
        held = np.zeros((0, self._width))
        for index, (_, offset, size) in enumerate(blocks):
            self._file.seek(offset)
            held = np.vstack([held, np.frombuffer(self._file.read(size)).reshape(-1, self._width)])
            held = held[np.lexsort((held[:, 1], held[:, 0]))]
            complete = np.searchsorted(held[:, 0], blocks[index + 1][0] if index + 1 < len(blocks) else np.inf)
            if complete:
                yield held[:complete]
                held = held[complete:]

    def close(self) -> None:
        """Give the disk space back."""
        self._file.raw.close()  # Not the buffer, which would try to write itself to a disk that may be full.

    def _flush(self) -> None:
        if self._buffer:
            offset = self._file.seek(0, 2)
            self._blocks.append((min(self._buffer[:: self._width]), offset, self._file.write(self._buffer)))
            self._buffer = array("d")
