"""The last word on which signal is usable, once the rhythm and the dangerous stretches are known."""

from torch import Tensor

from ecgtorch.core.ragged import shift
from ecgtorch.core.runs import runs_with
from ecgtorch.detect.quality import Quality, count_in_cells
from ecgtorch.models.analyzer.danger import Danger
from ecgtorch.models.analyzer.pauses import PAUSE_CELLS
from ecgtorch.models.analyzer.windows import Windows


def with_stretches(quality: Quality, danger: Danger, are_given: bool) -> Quality:
    """Fibrillation, tachycardia and pauses are usable signal. Any other two seconds without a beat are not."""
    beatless = quality.inside & (count_in_cells(danger.is_beat, danger.cell, quality.usable) == 0)
    usable = quality.usable if are_given else quality.inside & ~quality.absent & ~danger.noisy
    usable = usable & ~runs_with(beatless, beatless, PAUSE_CELLS) | (danger.vf | danger.vt | danger.pause)
    trusted = quality.trusted if are_given else danger.is_beat & ~danger.noisy.gather(1, danger.cell)
    return quality._replace(usable=usable, trusted=trusted)


def without_noisy_windows(quality: Quality, noisy: Tensor, windows: Windows, cell: float) -> Quality:
    """What passes for beats in a window that the rhythm stage finds ``noisy`` is not to be trusted either.

    A window is also noisy if it is mostly gap. That says nothing against its beats, unless many are in noise.
    ``cell`` is the number of samples in one.
    """
    absent = windows.total(quality.absent.float()) * cell
    in_noise = (windows.of(quality.in_noise) & windows.member).float().sum(-1)
    noisy = noisy & (
        (4 * absent < windows.stop - windows.start) | (4 * in_noise > windows.member.float().sum(-1))
    )
    drowned = noisy.gather(1, windows.home)
    return quality._replace(
        usable=quality.usable & ~noisy.gather(1, windows.cell_home),
        trusted=quality.trusted & ~drowned,
        clean=quality.clean & ~(drowned | shift(drowned, 1)),
    )
