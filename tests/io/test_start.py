from datetime import UTC, time

import numpy as np
import pandas as pd
import pytest

import ecgtorch
from ecgtorch.io import open_source


@pytest.mark.parametrize(
    ("first", "start"),
    [
        ("2024-01-01T22:15:07.000", time(22, 15, 7)),
        ("2024-01-01T22:15:07.000+02:00", time(20, 15, 7, tzinfo=UTC)),
        ("2024-01-01 22:15:07.000Z", time(22, 15, 7, tzinfo=UTC)),
        ("01.02.2024 22:15:07.000", time(22, 15, 7)),
        ("1 Feb 2024 10:15:07.000 PM", time(22, 15, 7)),
        ("0 days 22:15:07.000", None),
        ("1704103200.000", time(10, tzinfo=UTC)),
        ("1:15:07.000", None),
        ("86000.000", None),
    ],
)
def test_only_timestamps_with_a_date_give_a_start(tmp_path, first, start):
    rows = (f"{first.replace('.000', f'.{4 * n:03}')},{np.sin(n):.3f}" for n in range(250))
    (tmp_path / "a.csv").write_text("time,ecg_mV\n" + "\n".join(rows) + "\n")
    assert open_source(tmp_path / "a.csv").start == start


@pytest.mark.parametrize(
    ("stated", "start"), [("23:59:50.5 25/12/1989", "23:59:50"), ("0:0:0", None), ("25:00:00", None)]
)
def test_a_header_gives_the_time_of_day_and_never_the_date(tmp_path, stated, start):
    (ecgtorch.simulate(12, 250).signal.numpy() * 1000).astype("<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(f"r 1 250 3000 {stated}\nr.dat 16 1000/mV 16 0 0 0 0 II\n")
    for source in (tmp_path / "r", ecgtorch.read(tmp_path / "r")):
        summary = ecgtorch.analyze(source, fs=250).summary
        assert summary["start_time"] == start and "1989" not in str(summary)


@pytest.mark.parametrize(
    ("zone", "start"), [(None, time(22, 15, 7)), ("Etc/GMT-2", time(20, 15, 7, tzinfo=UTC))]
)
def test_pandas_and_parquet_dates(zone, start, tmp_path, ecg):
    frame = pd.DataFrame(
        {"ecg": ecg()}, pd.date_range("2024-01-01 22:15:07", periods=3000, freq="4ms", tz=zone)
    )
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, frame.reset_index(), frame[::-1], tmp_path / "a.parquet"):
        assert open_source(source).start == start
    assert open_source(frame.set_index(frame.index - frame.index[0])).start is None


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("Start time: 22:15:07", time(22, 15, 7)),
        ("# Date:= 2024-01-01T22:15:07.5", time(22, 15, 7)),
        ("Recorded,2024-01-01 22:15:07 -0230", time(0, 45, 7, tzinfo=UTC)),
        ("Export date: 2024-01-01 22:15:07", None),
        ("Date of birth: 1961-01-01 22:15:07", None),
        ("Recording time: 00:15:07", None),
    ],
)
def test_a_start_above_the_table(line, start, ecg, save):
    assert open_source(save([line, "ecg", *map(str, ecg())]), fs=250).start == start


def test_empaticas_heading_is_its_start(save):
    rows = [f"{65 + 0.8 * n:.1f},0.8" for n in range(30)]
    assert open_source(save(["1704103200.000000, IBI", *rows])).start == time(10, 1, 5, tzinfo=UTC)
