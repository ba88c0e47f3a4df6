"""An SVM that teaches itself from unlabelled samples, starting from a few labels."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.neighbors import NearestNeighbors
from sklearn.svm import SVC

from edge.config import Detector
from edge.models.svm import LOGITS_PER_MARGIN, FeatureSet, Svm

Method = Literal["supervised", "standard", "modified"]
Points = NDArray[np.floating]
PENALTY, GAMMA = 1.0, 0.3
NEIGHBOURS = 3
POOL, ADDED_PER_ROUND, MAX_ROUNDS = 80, 10, 30


def standardised(features: Points) -> tuple[Points, Points, Points]:
    """The features, and the mean and deviation that were taken out. No labels are needed for that."""
    mean, deviation = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    # A unit of an embedding that hardly ever fires must not be blown up into noise.
    deviation = np.maximum(deviation, 0.05 * deviation.mean() + 1e-9)
    return (features - mean) / deviation, mean, deviation


def learn(
    points: Points, labelled: NDArray[np.intp], is_target: NDArray[np.bool_], method: Method = "modified", seed: int = 0
) -> SVC:
    """`is_target` is for the `labelled` rows of `points`, and must hold both classes."""
    rng = np.random.default_rng(seed)
    rows, labels = labelled.tolist(), is_target.tolist()

    def fitted() -> SVC:
        return SVC(C=PENALTY, gamma=GAMMA / points.shape[1]).fit(points[rows], labels)

    svm = fitted()
    waiting = rng.permutation(np.setdiff1d(np.arange(len(points)), labelled))
    pool, waiting = waiting[:POOL], waiting[POOL:]
    neighbours = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(labelled))).fit(points[labelled])
    positives = int(np.clip(round(ADDED_PER_ROUND * is_target.mean()), 1, ADDED_PER_ROUND - 1))
    for _ in range(0 if method == "supervised" else MAX_ROUNDS):
        if len(pool) < 2 * ADDED_PER_ROUND:
            break
        belief = expit(LOGITS_PER_MARGIN * svm.decision_function(points[pool]))
        # The paper's change: a belief counts only as far as the truly labelled samples near by agree.
        agreement = (
            is_target[neighbours.kneighbors(points[pool], return_distance=False)].mean(axis=1)
            if method == "modified"
            else 1
        )
        ranked = pool[np.lexsort((belief, belief * agreement))]
        negatives = ADDED_PER_ROUND - positives
        rows += [*ranked[:negatives], *ranked[-positives:]]
        labels += [False] * negatives + [True] * positives
        pool, waiting = (
            np.concatenate([ranked[negatives:-positives], waiting[: 2 * ADDED_PER_ROUND]]),
            waiting[2 * ADDED_PER_ROUND :],
        )
        svm = fitted()
    return svm


def as_plain_numbers(svm: SVC, mean: Points, deviation: Points, features: FeatureSet, detector: Detector) -> Svm:
    return Svm(
        features=features,
        detector=detector,
        mean=mean.tolist(),
        deviation=deviation.tolist(),
        gamma=svm.gamma,
        support_vectors=svm.support_vectors_.round(6).tolist(),
        weights=svm.dual_coef_[0].tolist(),
        intercept=float(svm.intercept_[0]),
    )
