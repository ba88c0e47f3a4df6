"""What a file's pixels are, where the file does not say."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edge.errors import InputError
from edge.imagery.source import Source
from edge.protocol.strips import Scale
from edge.stream.codes import FILL_FROM

LARGEST_DB = 100


def guess_scale(path: Path, source: Source) -> tuple[Scale, str | None]:
    """The scale, and the reason for it where there is room for doubt."""
    if source.read(0, 1).dtype.kind in "uc":
        return "amplitude", None
    rows = np.unique(np.linspace(0, source.rows - 1, 9).astype(int)).tolist()
    sample = np.concatenate([_row_if_readable(source, row) for row in rows])
    sample = sample[(np.abs(sample) < FILL_FROM) & (sample != 0)]
    # A fill that the file does not declare, such as -9999 or 9999, is its lowest or its highest value.
    sample = sample[(sample > sample.min(initial=np.inf)) & (sample < sample.max(initial=-np.inf))]
    if len(sample) > 100 and abs(np.mean(sample < 0) - 0.5) < 0.05 and abs(sample.mean()) < 0.1 * sample.std():
        raise InputError(
            f"{path} has values evenly about zero, like one part of complex samples: save it as complex, "
            "or pass --scale"
        )
    # Noise subtraction leaves some small negative intensities; in dB, much of the sea is well below zero.
    negative = sample[sample < -1]
    if len(negative) <= 0.1 * len(sample) or np.ptp(negative) == 0:
        return "amplitude", "since nothing in it says otherwise"
    if np.percentile(np.abs(sample), 90) > LARGEST_DB:
        raise InputError(
            f"{path} has many negative values, too large for dB: if they are tenths or hundredths of a dB, "
            "save it in dB; otherwise pass --scale"
        )
    return "db", "since its values are negative"


def _row_if_readable(source: Source, row: int) -> NDArray[np.float64]:
    """The rows before a cut are still worth searching."""
    try:
        return np.asarray(source.read(row, row + 1).ravel(), np.float64)
    except InputError:
        return np.empty(0)
