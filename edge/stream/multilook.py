"""Averaging imagery that is far finer than the models were trained on."""

from collections.abc import Iterator

import numpy as np

from edge.stream.codes import NO_DATA, Codes, amplitudes, encode

MAX_LOOKS = 64


def looks_for(spacing_m: tuple[float, float] | None, finest_m: float | None) -> tuple[int, int]:
    """How many rows and columns to average, to come as close to `finest_m` as can be without passing it."""
    if spacing_m is None or finest_m is None:
        return 1, 1
    rows, cols = (min(max(int(finest_m / step + 1e-6), 1), MAX_LOOKS) for step in spacing_m)
    return rows, cols


class Multilooker:
    """Root mean squares over cells that are anchored at the stream's first pixel. Rows must come in order."""

    def __init__(self, looks: tuple[int, int], cols: int) -> None:
        self._rows, self._cols = looks
        self._starts = np.arange(0, cols, self._cols)
        self._row = 0
        self._energy = np.zeros(len(self._starts))
        self._count = np.zeros(len(self._starts), np.int64)
        self._open = False

    def push(self, first: int, codes: Codes) -> Iterator[tuple[int, Codes]]:
        """Take the stream's rows from `first` on. Gives (grid row, its codes) for each row that is complete."""
        for row, line in enumerate(codes, first):
            if row // self._rows != self._row:
                yield from self.flush()
            self._row, self._open = row // self._rows, True
            valid = line != NO_DATA
            self._energy += np.add.reduceat(
                np.square(np.where(valid, amplitudes(line), 0), dtype=np.float64), self._starts
            )
            self._count += np.add.reduceat(valid, self._starts, dtype=np.int64)
            if (row + 1) % self._rows == 0:
                yield from self.flush()

    def flush(self) -> Iterator[tuple[int, Codes]]:
        """Give the row that is under way, from as many looks as it has."""
        if self._open:
            with np.errstate(invalid="ignore"):
                codes = encode(np.sqrt(self._energy / self._count)[None])
            self._energy[:], self._count[:], self._open = 0, 0, False
            yield self._row, codes
