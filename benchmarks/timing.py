"""Timing of ecgtorch and its peers on the same work, in the same run."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch

Work = Callable[[], object]
HEADING = ("Work", "Fastest peer", "Ours", "Peer", "Ratio")
_TURN_S = 0.05  # a quick call is repeated for this long in each turn


class Row(NamedTuple):
    """One line of the results: seconds for the same work."""

    task: str
    peer: str
    ours_s: float
    peer_s: float

    def cells(self) -> tuple[str, ...]:
        """The line under ``HEADING``. A ratio is bold where we are slower."""
        ratio = self.peer_s / self.ours_s
        shown = f"**{ratio:.2f}**" if ratio < 1 else _rounded(ratio)
        return self.task, self.peer, _duration(self.ours_s), _duration(self.peer_s), shown


def _rounded(value: float) -> str:
    """Two significant digits at least."""
    return f"{value:,.{max(0, 1 - math.floor(math.log10(value)))}f}"


def _duration(value_s: float) -> str:
    return f"{_rounded(value_s)} s" if value_s >= 1 else f"{_rounded(value_s * 1000)} ms"


def seconds(work: Work) -> float:
    """Wall time of one call, including whatever it queued on a GPU."""
    start = time.perf_counter()
    work()
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def best_times(*contenders: Work, turns: int = 7) -> list[float]:
    """The shortest call of each. They take turns, so that a busy spell of the machine meets them all."""
    best = [math.inf] * len(contenders)
    for _ in range(turns):
        for number, work in enumerate(contenders):
            spent = 0.0
            while spent < _TURN_S:
                taken = seconds(work)
                best[number], spent = min(best[number], taken), spent + taken
    return best


def race(task: str, ours: Work, peers: Mapping[str, Work], turns: int = 7, peer_share: float = 1.0) -> Row:
    """Ours against the fastest of ``peers``. Slow ones may be given only ``peer_share`` of the work."""
    ours_s, *others = best_times(ours, *peers.values(), turns=turns)
    peer_s, name = min(zip(others, peers, strict=True))
    return Row(task, name, ours_s, peer_s / peer_share)
