"""Keeping the phases of complex samples beside their amplitudes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edge.protocol.strips import Strip
from edge.stream.band import Band, Take
from edge.stream.codes import Codes
from edge.stream.cutter import BandCutter

_FACTORS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


class ComplexCutter(BandCutter):
    """A second cutter runs in step, on 1 + the phase in turns. The low byte of that number's code is the phase."""

    def __init__(self, take: Take, first_row: int = 0) -> None:
        super().__init__(take, first_row)
        self._phases = BandCutter(take, first_row)

    def push(self, strip: Strip) -> Iterator[Band]:
        return _paired(super().push(strip), self._phases.push(_turns(strip)))

    def fill_gaps(self, strip: Strip) -> bool:
        return super().fill_gaps(strip) and self._phases.fill_gaps(_turns(strip))

    def finish(self) -> Iterator[Band]:
        return _paired(super().finish(), self._phases.finish())


def phase_factors(phases: Codes) -> NDArray[np.complex64]:
    """exp(i phase), to 1/256 of a turn."""
    return np.asarray(_FACTORS[phases & 0xFF])


def _turns(strip: Strip) -> Strip:
    return Strip(strip.stream, strip.row, 1 + np.angle(strip.pixels) / np.float32(2 * np.pi) % 1)


def _paired(amplitudes: Iterator[Band], phases: Iterator[Band]) -> Iterator[Band]:
    return (replace(band, phases=twin.codes) for band, twin in zip(amplitudes, phases, strict=True))
