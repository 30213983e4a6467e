"""The bedside alarms of the PhysioNet/CinC Challenge 2015."""

from ecgtorch.datasets.public import alarm
from ecgtorch.training.data.records import AnnotatedRecord

LAST_S = 16.0  # before an alarm, in which its cause lies
_ALARM_AT_S = 300.0  # some records go on after it


def alarm_of(record: AnnotatedRecord) -> tuple[str, bool]:
    """The kind of alarm, as the header names it, and whether it was true."""
    return alarm(record.database, record.name)


def until_alarm(n_samples: int, fs: float) -> int:
    """How many samples of a record come before its alarm."""
    return min(n_samples, round(_ALARM_AT_S * fs))
