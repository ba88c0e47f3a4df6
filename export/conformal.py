"""Where to put the extreme distinction decision."""

import math

import numpy as np
from numpy.typing import NDArray

# The paper keeps a chip while 1 - sigmoid(logit) > 0. In float32 that ends where exp(-logit) falls to 2**-24.
PAPER_LIMIT = 24 * math.log(2)


def chips_needed(miss_rate: float) -> int:
    """The fewest held-out targets that can support a miss rate."""
    return math.ceil(1 / miss_rate - 1e-9) - 1


def conformal_limit(target_logits: NDArray[np.float32], miss_rate: float) -> float | None:
    """The clutter logit from which chips may be dropped, or None if there are too few targets to say.

    A new target reaches it with probability at most `miss_rate`, provided that it is exchangeable with
    these: the same sensor and the same kinds of scene, and none of them trained on.
    """
    rank = math.ceil((len(target_logits) + 1) * (1 - miss_rate) - 1e-9)
    if rank > len(target_logits):
        return None
    return float(np.nextafter(np.sort(target_logits.astype(np.float32))[max(rank, 1) - 1], np.float32(np.inf)))


def clutter_limit(view_logits: NDArray[np.float32], miss_rate: float) -> float:
    """The threshold, from each target's own chip (column 0) and some turned and shifted ones.

    A target never counts for less than its own chip, so the bound holds. The mean takes the luck out of one good view.
    With too few targets it is the paper's.
    """
    limit = conformal_limit(np.maximum(view_logits[:, 0], view_logits.mean(axis=1)), miss_rate)
    # CWBC is never trusted to drop a chip that it takes for a target.
    return PAPER_LIMIT if limit is None else max(limit, 0.0)
