"""Which detection is which reference beat."""

import numpy as np
from numpy.typing import ArrayLike

from ecgtorch.datasets.labels import NONE as NONE

MATCH_S = 0.15  # AAMI EC57


def match_beats(reference: ArrayLike, detected: ArrayLike, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Pair reference beats with detections one to one, the nearest pairs first.

    Args:
        reference: Positions, in any order.
        detected: Positions in the same unit.
        tolerance: The largest distance within a pair, in that unit.

    Returns:
        Indices into ``reference``, rising, and the index into ``detected`` of each one's partner.
    """
    truth, found = np.asarray(reference, np.float64), np.asarray(detected, np.float64)
    order = np.argsort(found, kind="stable")
    first = np.searchsorted(found[order], truth - tolerance)
    count = np.searchsorted(found[order], truth + tolerance, "right") - first
    left = np.repeat(np.arange(len(truth)), count)
    right = order[np.arange(len(left)) + np.repeat(first + count - count.cumsum(), count)]
    pairs = np.stack([left, right])[:, np.argsort(np.abs(truth[left] - found[right]), kind="stable")]
    partner, taken = np.full(len(truth), -1), np.zeros(len(found), bool)
    while pairs.size:
        # A pair that is the best one left for both its members is one that the greedy order would take.
        firsts = [np.unique(side, return_index=True)[1] for side in pairs]
        best = np.intersect1d(firsts[0], firsts[1])
        partner[pairs[0, best]], taken[pairs[1, best]] = pairs[1, best], True
        pairs = pairs[:, (partner[pairs[0]] < 0) & ~taken[pairs[1]]]
    matched = np.flatnonzero(partner >= 0)
    return matched, partner[matched]


def true_labels(
    reference: np.ndarray, labels: np.ndarray, detected: np.ndarray, fs: float, extra: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The label of each detection's reference beat, or else ``extra``; and which beats were missed."""
    matched, partner = match_beats(reference, detected, MATCH_S * fs)
    truth, missed = np.full(len(detected), extra), np.ones(len(reference), bool)
    truth[partner], missed[matched] = labels[matched], False
    return truth, missed
