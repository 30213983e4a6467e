"""The public databases that keep patients or labels in a way of their own."""

import csv
import re
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ecgtorch.datasets.database import Database
from ecgtorch.datasets.labels import CHAPMAN_RHYTHMS, CINC2017_RHYTHMS, PTBXL_SUPERCLASSES
from ecgtorch.errors import ECGError, refusing


class MITBIH(Database):
    """Records 201 and 202 come from one tape, and the noise stress records are 118 and 119 with noise."""

    def patient(self, record: str) -> str:
        number = self.path(record).name[:3]
        return f"mitdb/{'201' if number == '202' else number}" if number.isdigit() else f"nstdb/{record}"


class QTDB(Database):
    """Excerpts of other databases' records, whose numbers they keep."""

    def patient(self, record: str) -> str:
        number = self.path(record).name.removeprefix("sel")
        origins = {"mitdb": r"[12]\d\d", "svdb": r"8\d\d", "nsrdb": r"16\d{3}|17453"}
        origin = next((name for name, pattern in origins.items() if re.fullmatch(pattern, number)), None)
        return f"{origin}/{number}" if origin else super().patient(record)

    def _wave_annotator(self, lead: str) -> str:
        return "q1c"  # the first cardiologist's second pass


class VFDB(Database):
    """Its annotation files mark rhythms only."""

    def has_beats(self, record: str) -> bool:
        return False


class Challenge2015(Database):
    """The header's comments say which alarm sounded, and whether it was true."""

    has_labels = True

    def label(self, record: str) -> str:
        return "true_alarm" if alarm(self, record)[1] else "false_alarm"


def alarm(database: Database, record: str) -> tuple[str, bool]:
    """The kind of a challenge2015 record's alarm, as its header names it, and whether it was true."""
    lines = database.comments(record).splitlines()
    if len(lines) < 2 or lines[1].strip() not in ("True alarm", "False alarm"):
        raise ECGError(
            f"The header of {database.name}/{record} names no alarm. Run: ecgtorch download challenge2015"
        )
    return lines[0].strip(), lines[1].startswith("True")


class Chapman(Database):
    """The rhythm is one of the diagnosis codes in the header."""

    has_labels = True

    def label(self, record: str) -> str:
        return next((CHAPMAN_RHYTHMS[c] for c in self.diagnoses(record) if c in CHAPMAN_RHYTHMS), "unknown")


class CinC2017(Database):
    """Labels are in a table beside the records or above them. Patients are not identified."""

    has_labels = True

    @cached_property
    def _labels(self) -> dict[str, str]:
        table = _label_tables(self, "REFERENCE-v3.csv", "REFERENCE.csv")[0]
        rows = (line.strip().partition(",") for line in table.read_text(errors="replace").split("\n"))
        return {Path(row[0]).name: CINC2017_RHYTHMS[row[2]] for row in rows if row[2] in CINC2017_RHYTHMS}

    def label(self, record: str) -> str:
        if self.path(record).name not in self._labels:
            raise ECGError(f"The table of labels lacks record {record}. Run: ecgtorch download cinc2017")
        return self._labels[record]


class _Exam(NamedTuple):
    patient: int
    fold: int
    codes: tuple[str, ...]
    age: float
    sex: str | None


class PTBXL(Database):
    """Patients, folds and SCP codes are in PhysioNet's table, or for the records it lacks in labels.csv."""

    has_labels = has_folds = True

    @cached_property
    def _exams(self) -> dict[str, _Exam]:
        exams: dict[str, _Exam] = {}
        for table in _label_tables(self, "ptbxl_database.csv", "labels.csv"):
            columns: tuple[str, ...] = ("filename_lr", "patient_id", "strat_fold", "scp_codes")
            if table.name == "labels.csv":
                columns = ("path", "patient", "fold", "superclass", "rhythm", "form")
            wrong = f"Cannot read {table}: it needs the columns {', '.join(columns)}, filled in. Restore it."
            with refusing(wrong, OSError, KeyError, ValueError, csv.Error):
                for row in csv.DictReader(table.read_text("utf-8-sig", "replace").split("\n"), restval=""):
                    path, patient, fold, *codes = (row[column] for column in columns)
                    found = _scp_codes(" ".join(codes))
                    age = float(row.get("age") or "nan")  # 300 stands for any age from 90 on
                    person = 90.0 if age > 120 else age, {"0": "M", "1": "F"}.get(row.get("sex", ""))
                    exams.setdefault(
                        Path(path).name[:5], _Exam(int(float(patient)), int(fold), found, *person)
                    )
        return exams

    @cached_property
    def _superclasses(self) -> dict[str, str]:
        """Of each diagnostic code. In labels.csv a superclass stands for its codes."""
        table = _label_tables(self, "scp_statements.csv")[0]
        wrong = f"Cannot read {table}: it needs the column diagnostic_class. Restore it."
        with refusing(wrong, OSError, KeyError, csv.Error):
            rows = csv.DictReader(table.read_text("utf-8-sig", "replace").split("\n"))
            found = {next(iter(row.values())): row["diagnostic_class"] for row in rows}
        return found | {name: name for name in PTBXL_SUPERCLASSES}

    def _exam(self, record: str) -> _Exam:
        number = self.path(record).name[:5]  # the same at both rates
        if number not in self._exams:
            raise ECGError(f"The table of labels lacks record {record}. Run: ecgtorch download ptbxl")
        return self._exams[number]

    def patient(self, record: str) -> str:
        return f"ptbxl/patient {self._exam(record).patient}"

    def diagnoses(self, record: str) -> tuple[str, ...]:
        return self._exam(record).codes

    def label(self, record: str) -> str:
        """Its superclasses. That is empty for the few records without a diagnostic statement."""
        found = {self._superclasses.get(code) for code in self._exam(record).codes}
        return ";".join(name for name in PTBXL_SUPERCLASSES if name in found)

    def age(self, record: str) -> float:
        return self._exam(record).age

    def sex(self, record: str) -> str | None:
        return self._exam(record).sex

    def fold(self, record: str) -> int:
        return self._exam(record).fold


def _scp_codes(text: str) -> tuple[str, ...]:
    """The codes in some cells, each once, with the underscore that some tables drop from the end."""
    text = re.sub(r"\b(ISC|NST|NT|STD|STE|TAB)\b", r"\1_", text)
    return tuple(dict.fromkeys(re.findall(r"\d?[A-Z][\w/()]*", text)))


def _label_tables(database: Database, *names: str) -> list[Path]:
    """The files of these names beside a database's records or above them; at least one."""
    folders = database.path(database.records[0]).absolute().parents[:4]
    if tables := [folder / name for name in names for folder in folders if (folder / name).is_file()]:
        return tables
    raise ECGError(
        f"The labels of {database.name}, {names[0]}, are missing. Run: ecgtorch download {database.name}"
    )


KINDS: dict[str, type[Database]] = {
    "mitdb": MITBIH,
    "nstdb": MITBIH,
    "challenge2015": Challenge2015,
    "chapman": Chapman,
    "cinc2017": CinC2017,
    "qtdb": QTDB,
    "ptbxl": PTBXL,
    "vfdb": VFDB,
}
