"""The discriminator's part: its chips, the extreme distinction decision, and the final score."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.backends.interface import Backend, Windows
from edge.boxes import centres, long_sides
from edge.detect.features import lincoln_features
from edge.models.bundle import Manifest
from edge.stream.band import Band
from edge.stream.levels import window_levels

CHIP_CONTEXT = 1.7


def chip_windows(boxes: NDArray[Any], chip_px: int) -> Windows:
    """A square round each box, with some of its surroundings. A small target is never enlarged."""
    sides = np.maximum(np.round(CHIP_CONTEXT * long_sides(boxes)), chip_px)
    return np.column_stack([np.round(centres(boxes) - sides[:, None] / 2), sides]).astype(np.int32)


def clutter_logits(boxes: NDArray[Any], band: Band, backend: Backend, manifest: Manifest) -> NDArray[np.float32]:
    """CWBC's verdict on each box of the band that `backend` holds; or the SVM's, in an adapted bundle."""
    windows, svm = chip_windows(boxes, manifest.chip_px), manifest.svm
    if not len(windows):
        return np.empty(0, np.float32)
    if svm is None:
        return backend.chips(windows)
    if svm.features == "embedding":
        return svm.clutter_logits(backend.chips(windows, "embedding"))
    assert band.codes is not None
    return svm.clutter_logits(
        lincoln_features(window_levels(band.codes, windows, manifest.chip_px)[:, 0], windows[:, 2])
    )


def is_target(clutter_logit: NDArray[np.float32], limit: float) -> NDArray[np.bool_]:
    """Keep each chip, shape (n,), unless the network is certain that it is clutter."""
    # On logits: the point where a sigmoid rounds to 1 moves with the precision.
    # Negated, so that a NaN keeps the chip.
    return ~(clutter_logit >= limit)


def sigmoid(logit: NDArray[np.float32]) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-logit)), np.float32)


def fused_score(ssd: NDArray[np.float32], clutter_logit: NDArray[np.float32], cwbc_share: float) -> NDArray[np.float32]:
    """A weighted geometric mean of the two networks' beliefs. Where CWBC gave NaN, it raises no objection."""
    belief = sigmoid(-np.nan_to_num(clutter_logit, nan=-np.inf))
    return np.asarray(ssd ** (1 - cwbc_share) * belief**cwbc_share, np.float32)
