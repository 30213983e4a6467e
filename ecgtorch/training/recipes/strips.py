"""Beat labels for short records that have only a diagnosis. They follow from it by rule, and no person checked them."""

import numpy as np
import torch

from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import record_label
from ecgtorch.training.recipes.scripts import N, S, V
from ecgtorch.training.recipes.tracks import UNLABELLED, Track, observe, qrs_size, slope_at

_SINUS, _IRREGULAR = {"SR", "SARRH", "SBRAD", "STACH"}, {"AFIB", "AFLT"}  # SCP codes, as PTB-XL has them
_UNCLEAR = {"PACE", "PRC(S)", "SVARR", "SVTAC", "PSVT"}
_RHYTHM_CODES = {"normal": {"SR"}, "af": {"AFIB"}, "other": {"OTHER"}}


def _codes(record: AnnotatedRecord) -> set[str]:
    if record.database.name == "ptbxl":
        return set(record.database.diagnoses(record.name))
    return _RHYTHM_CODES.get(str(record_label(record)), set())


def without_lone_early_normals(beats: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """``labels``, without those of N beats whose interval is far shorter than the ones before and after it."""
    rr = np.diff(beats, prepend=np.nan, append=np.nan)
    lone = (rr[:-1] < 0.87 * np.r_[np.nan, rr[:-2]]) & ~(rr[:-1] > 0.87 * rr[1:])
    return np.where(lone & (labels == N), UNLABELLED, labels)


def strip_tracks(record: AnnotatedRecord) -> list[Track]:
    """Every lead, with the beats of the clearest; or none, if the diagnosis does not tell their labels."""
    codes = _codes(record)
    if not codes & (_SINUS | _IRREGULAR | {"OTHER"}) or codes & _UNCLEAR:
        return []
    recording = record.database.read(record.name)
    slopes = slope_at(recording.fs)(recording.signal)
    view, position = observe(slopes[int(torch.quantile(slopes.abs(), 0.98, dim=1).argmax()), None].numpy())
    beats, rr_s, trusted = (
        position[0][view.mask[0]],
        view.rr_s[view.mask].numpy(),
        view.trusted[view.mask].numpy(),
    )
    if len(beats) < 6:
        return []

    # The usual complex is that of the beats after the longer intervals, since a ventricular one comes early.
    near = (beats[:, None].round().astype(int) + np.arange(-9, 10)).clip(0, slopes.shape[1] - 1)
    shapes = slopes.numpy()[:, near].cumsum(2)
    shapes = (shapes - shapes.mean(2, keepdims=True)).transpose(1, 0, 2).reshape(len(beats), -1)
    usual = np.median(shapes[1:][rr_s[1:] >= np.median(rr_s[1:])], 0)
    likeness = 2 * shapes @ usual / ((shapes**2).sum(1) + usual @ usual + 1e-12)
    share = np.r_[1, rr_s[1:] / np.median(rr_s[1:])]

    labels = np.where(likeness > 0.8, N, UNLABELLED)
    if "OTHER" in codes:  # its beats are told only if some are early in a rhythm that is steady between them
        steady = (
            (np.abs(np.log(share[1:] / share[:-1])) < 0.04)
            & (labels[1:] == N)
            & (np.abs(share[1:] - 1) < 0.1)
        )
        early = (share < 0.85) & (share < 0.88 * np.r_[0, share[:-1]]) & (np.r_[share[1:], 0] > 0.97)
        labels[share < 0.93] = UNLABELLED
        labels[early & (likeness > 0.9)], labels[early & (likeness < 0.5)] = S, V
        if steady.mean() < 0.4 or not (early & trusted).any():
            labels[:] = UNLABELLED
    elif "PAC" in codes or ("PVC" not in codes and codes & {"BIGU", "TRIGU"}):
        labels[share < 0.95] = labels[0] = UNLABELLED
        labels[(likeness > 0.8) & (share < 0.85) & bool(codes & _SINUS)] = S
    elif "PVC" in codes:
        labels[(share < 0.85) & bool(codes & _SINUS)] = UNLABELLED
        labels[(likeness < 0.6) & (share < 0.95)] = V
    if codes & _SINUS and "SARRH" not in codes:  # a diagnosis often leaves a lone premature beat out
        labels = without_lone_early_normals(beats, labels)
    labels[~trusted] = UNLABELLED
    in_af = np.full(len(beats), UNLABELLED if "AFLT" in codes else int("AFIB" in codes))
    known = np.ones(slopes.shape[1], bool)
    return [
        Track(
            record,
            lead,
            slope,
            beats,
            labels,
            in_af,
            known,
            False,
            lead.upper() == "II" or len(slopes) == 1,
            size,
        )
        for lead, slope in zip(recording.leads, slopes.numpy(), strict=True)
        if (size := qrs_size(slope, beats)) > 0
    ]
