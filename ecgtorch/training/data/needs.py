"""What a record must have for one of the analyser's stages. Each check raises an ECGError if it lacks that."""

from ecgtorch.errors import ECGError
from ecgtorch.models.analyzer import check_duration
from ecgtorch.training.data.records import AnnotatedRecord


def channels(record: AnnotatedRecord) -> None:
    """Any signal that is long enough to analyse, and a known patient."""
    source = record.database.open(record.name)
    check_duration(source.n_samples, source.fs)
    record.database.patient(record.name)


def ecg(record: AnnotatedRecord) -> None:
    """The same, with an ECG among its channels."""
    channels(record)
    record.database.open(record.name).pick_lead()


def beats(record: AnnotatedRecord) -> None:
    """At least two reference beats."""
    if not record.database.has_beats(record.name) or len(record.database.beats(record.name).sample) < 2:
        raise ECGError(f"{record} has no reference beats. Choose a database such as mitdb.")


def ecg_and_beats(record: AnnotatedRecord) -> None:
    beats(record)
    ecg(record)


def ecg_and_waves(record: AnnotatedRecord) -> None:
    record.database.waves(record.name)
    ecg(record)


def rhythm(record: AnnotatedRecord) -> None:
    """An ECG, with reference beats or else a label for all of it."""
    ecg(record)
    if record.database.has_beats(record.name) or not record.database.has_labels:
        beats(record)
    elif record.database.label(record.name) == "unknown" and record.database.name == "chapman":
        raise ECGError(f"The header of {record} names no rhythm.")


def intervals(record: AnnotatedRecord) -> None:
    """Reference beats, or else an ECG with a label."""
    (beats if record.database.has_beats(record.name) else rhythm)(record)
