"""The learned part of R-peak detection: which candidates are beats, and where their peaks are."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import around
from ecgtorch.core.ragged import compact, picked, row_lengths, take, windows
from ecgtorch.core.runtime import full_precision, is_free_to_read
from ecgtorch.core.sizes import quotient
from ecgtorch.detect.candidates import CandidateFinder, Candidates
from ecgtorch.heads.mlp import MLP

REFRACTORY = 24  # samples: 200 ms
REACH = 11  # samples from a candidate's centre within which its peak lies
_BEFORE, _SIZE = 30, 72  # the slope around a candidate
_CORE = 2 * REACH + 1  # leading columns of a shape: the samples where the peak may be
_SHAPE = 40
_AROUND = 12  # cells of 1/15 s of the envelope on either side
_PAST, _GRID = 40, 64  # cells in which the neighbours' beliefs are laid out
_EARLIER, _LATER = 28, 4  # candidates that the mean wave is taken from
_CODE = 8
_SURE = 6.0  # a candidate with a logit beyond this needs no second look
_USUAL_DOUBTS = 48  # such a look is seldom needed for more in a strip
_UNUSED = -100.0  # the logit of a slot without a candidate
ROUNDS = 2


class SlopeBeats(NamedTuple):
    """Beats on the slope signal, ``(rows, slots)``. The peak is at ``center + fraction``."""

    center: Tensor
    fraction: Tensor  # carries the gradient with respect to the waveform
    mask: Tensor


class CandidateEvidence(NamedTuple):
    """What is known of each candidate on its own, ``(rows, slots, ...)``."""

    wave: Tensor  # in the signal's units
    scale: Tensor  # signed; it turns the wave upright and to unit size
    inputs: Tensor  # the scaled wave, then the envelope around it
    logit: Tensor
    code: Tensor


def _wave_matrix() -> np.ndarray:
    """From a window of the slope to the waveform less its slow part: the core in full, the rest thinned."""
    n = np.arange(_SIZE)
    slow = np.exp(-0.5 * ((n[:, None] - n) / 7) ** 2)
    wave = np.triu(np.ones((_SIZE, _SIZE))) @ (np.eye(_SIZE) - slow / slow.sum(0))
    flanks = [*range(1, _BEFORE - REACH, 3), *range(_BEFORE + REACH + 2, _SIZE, 3), _SIZE - 1]
    thinned = np.stack([wave[:, i - 1 : i + 2].mean(1) for i in flanks], 1)
    return np.concatenate([wave[:, _BEFORE - REACH : _BEFORE + REACH + 1], thinned], 1) / 3


class BeatFinder(nn.Module):
    """Scores each candidate by its shape, scores the doubtful ones again beside their neighbours, and marks peaks.

    Windows are divided by their own QRS amplitude and turned upright, so gain and polarity drop out exactly.
    """

    to_wave: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.candidates = CandidateFinder()
        self.register_buffer("to_wave", torch.tensor(_wave_matrix()), persistent=False)
        neighbours = [*range(-_EARLIER, 0), *range(1, _LATER + 1)]
        self.neighbours = nn.Buffer(torch.tensor(neighbours), persistent=False)
        own = _SHAPE + 2 * _AROUND + 1
        self.alone = MLP(own, [80, 32], _CODE + 1)
        self.in_context = nn.ModuleList(
            MLP(own + _CODE + _SHAPE + _GRID + 6, [128, 48], 1) for _ in range(ROUNDS)
        )
        self.locator = MLP(_CODE + _CORE, [48], _CORE)

    def judge_alone(self, slope: Tensor, found: Candidates) -> CandidateEvidence:
        """Judge each candidate without regard to the others."""
        height = found.height.unsqueeze(-1)
        wave = windows(slope, found.center, _BEFORE, _SIZE) @ self.to_wave.to(slope.dtype)
        core = wave[..., :_CORE]
        scale = (
            torch.where((core * core.abs()).sum(-1, keepdim=True) < 0, -1.0, 1.0).to(height.dtype) / height
        )
        envelope = windows(found.envelope, found.cell, _AROUND, 2 * _AROUND + 1)
        inputs = torch.cat([wave * scale, 3 * (envelope / (envelope + height)) - 1], -1).clamp(-6, 6)
        logit, code = self.alone(inputs).split([1, _CODE], -1)
        return CandidateEvidence(wave, scale, inputs, torch.where(found.mask, logit[..., 0], _UNUSED), code)

    def reconsider(self, found: Candidates, evidence: CandidateEvidence) -> list[tuple[Tensor, Tensor]]:
        """For each round, every candidate's logit and which candidates the round scored anew.

        A round sets a doubtful candidate against the mean wave of the likely beats nearby, and their timing.
        """
        doubtful = evidence.logit.abs() < _SURE
        if is_free_to_read(doubtful) and not doubtful.any():
            return [(evidence.logit, doubtful)]
        # The rows are laid end to end, so that a clean row does not pay for the doubts of a noisy one.
        slots, cells = doubtful.shape[1], found.envelope.shape[1] + _GRID
        slot = compact(doubtful.reshape(1, -1), doubtful.numel(), trim=True, usual=_USUAL_DOUBTS)[0][0]
        inputs, scale, code, before, height, cell = (
            picked(x, slot)
            for x in (
                evidence.inputs,
                evidence.scale,
                evidence.code,
                evidence.logit,
                found.height,
                found.cell,
            )
        )
        row, before, core = quotient(slot, slots), before.unsqueeze(-1), inputs[..., :_CORE]
        nearby_cells = (cell + row * cells).unsqueeze(-1) + torch.arange(_GRID, device=slot.device)
        core_power = core.square().sum(-1, keepdim=True)

        wanted = slot.unsqueeze(-1) + self.neighbours
        counts = (wanted >= 0) & (quotient(wanted, slots) == row.unsqueeze(-1))
        near = torch.where(counts, wanted, slot.unsqueeze(-1))
        near_waves, near_heights = picked(evidence.wave, near), picked(found.height, near)
        log_ratio = (height.unsqueeze(-1) / near_heights).log()

        logit, rounds = evidence.logit, []
        for scorer in self.in_context:
            belief = torch.where(found.mask, logit.detach().clamp(min=-15).sigmoid(), 0)
            weight = picked(belief, near).square() * counts
            support = weight.sum(-1, keepdim=True)
            weight = weight / (support + 0.1)
            usual = torch.einsum("sk,skn->sn", weight / near_heights, near_waves)
            usual = (usual * scale.sign()).clamp(-6, 6)
            louder = (weight * log_ratio).sum(-1, keepdim=True).clamp(-3, 3)
            usual_core = usual[..., :_CORE]
            product = (core * usual_core).sum(-1, keepdim=True)
            size = (core_power * usual_core.square().sum(-1, keepdim=True) + 1e-4 * _CORE**2).sqrt()
            grid = belief.new_zeros(belief.shape[0], cells).scatter_add(1, found.cell + _PAST, belief)
            timing = 2 * picked(grid, nearby_cells)
            match = [2 * (product / size), louder, 2 * louder.abs()]
            summary = [*match, before / 3, 2 / (1 + support), 2 * product / _CORE]
            before = before + scorer(torch.cat([inputs, code, usual, timing, *summary], -1))
            anew = logit.reshape(-1, 1).scatter(0, slot.unsqueeze(1), before).reshape(logit.shape)
            logit = torch.where(doubtful, anew, logit)
            rounds.append((logit, doubtful))
        return rounds

    def peak_logits(
        self, slope: Tensor, center: Tensor, evidence: CandidateEvidence, slot: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Logits over the samples within ``REACH`` of the candidates in ``slot``, and the slope there.

        Only turning points of the waveform can win, as long as there is one.
        """
        near = windows(slope, center, REACH, _CORE + 1)
        rising = near.detach().sign()
        no_turn = (1 - rising[..., :-1] * (rising[..., :-1] - rising[..., 1:])).clamp(0, 1)
        core = take(evidence.inputs, slot)[..., :_CORE]
        logits = self.locator(torch.cat([take(evidence.code, slot), core], -1))
        return logits + 4 * core.abs() - 100 * no_turn, near

    def forward(self, slope: Tensor, count: Tensor | None) -> tuple[SlopeBeats, Tensor, Tensor]:
        """The beats in ``slope`` ``(rows, time)``; then the candidates' centres and chances of being misjudged."""
        with full_precision(slope):
            found = self.candidates(slope.detach(), count)
            evidence = self.judge_alone(slope.detach(), found)
            logit = self.reconsider(found, evidence)[-1][0]
            close = (around(found.center, 2, 2) - found.center.unsqueeze(-1)).abs() < REFRACTORY
            rivals = torch.where(close, around(logit, 2, 2, _UNUSED), _UNUSED)
            stands = rivals.argmax(-1) == 2  # a tie goes to the earlier one
            slot, mask = compact((logit > 0) & stands, slope.shape[1] // REFRACTORY + 1, trim=True)

            center = found.center.gather(1, slot)
            logits, near = self.peak_logits(slope, center, evidence, slot)
            best = logits.argmax(-1, keepdim=True)
        # The peak is where the slope passes zero.
        rise, fall = near.gather(-1, best + torch.arange(2, device=best.device)).unbind(-1)
        crosses = rise.sign() != fall.sign()
        fraction = torch.where(crosses, rise / torch.where(crosses, rise - fall, 1) - 0.5, 0)
        last = row_lengths(slope, count) - 1
        center = torch.minimum(center + best[..., 0] - REACH, last).clamp(min=0)
        doubt = torch.sigmoid(-logit.abs().clamp(max=15)) * (found.mask & stands)
        return SlopeBeats(center, fraction, mask), found.center, doubt
