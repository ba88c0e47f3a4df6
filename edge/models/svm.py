"""An adapted discriminator: a trained SVM as plain numbers, so that the unit needs no scikit-learn and no pickle."""

from functools import cached_property
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from edge.config import Config, Detector

FeatureSet = Literal["paper", "lincoln", "embedding"]
# The paper's two are the first of the Lincoln five.
FEATURE_COUNTS = {"paper": 2, "lincoln": 5}
# The SVM's margin, where its decision value is 1, counts as this many logits. Too few labels exist to fit it.
LOGITS_PER_MARGIN = 3.0


def feeding_an_svm(config: Config) -> Config:
    """With no SSD to find what the first stage passes over, a quarter of the usual energy makes a chip."""
    return replace(config, clusters=replace(config.clusters, wake_energy=config.clusters.wake_energy / 4))


class Svm(Struct, frozen=True, kw_only=True, dict=True):
    """A Gaussian-kernel SVM on standardised features, and the first stage whose chips it was trained on."""

    features: FeatureSet
    detector: Detector
    mean: list[float]
    deviation: list[float]
    gamma: float
    support_vectors: list[list[float]]
    weights: list[float]
    intercept: float

    def __post_init__(self) -> None:
        widths = {
            len(self.mean),
            len(self.deviation),
            *map(len, self.support_vectors),
            FEATURE_COUNTS.get(self.features, len(self.mean)),
        }
        if len(widths) != 1 or not 0 < len(self.weights) == len(self.support_vectors):
            raise ValueError("the SVM's arrays do not fit together")

    @cached_property
    def _vectors(self) -> NDArray[np.float64]:
        return np.array(self.support_vectors)

    def clutter_logits(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """Shape (n,). Columns beyond those that it was trained on are ignored."""
        points = (features[:, : len(self.mean)] - self.mean) / self.deviation
        distances = (points**2).sum(axis=1)[:, None] - 2 * points @ self._vectors.T + (self._vectors**2).sum(axis=1)
        return np.asarray(
            -LOGITS_PER_MARGIN * (np.exp(-self.gamma * distances) @ self.weights + self.intercept), np.float32
        )
