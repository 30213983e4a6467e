import struct

import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.io import open_source
from tests.io.makers import acq, counts


@pytest.mark.parametrize("compressed", [False, True])
def test_channels_of_several_rates_come_at_the_ecgs(compressed, ecg, save, expect):
    channels = [
        ("EDA", "microsiemens", 1, 1, np.arange(6001.0)),
        ("ECG (.05 - 150 Hz)", "Volts", 2, 1e-6, counts(ecg())),
        ("RSP", "mV", 8, 0.5, np.arange(750, dtype="<i2")),
    ]
    source = expect(save(acq(channels, compressed=compressed), "a.acq"), ecg(), 250)
    assert (source.pick_lead("ecg"), source.warnings) == (1, ())
    np.testing.assert_allclose(source.read(0, 10, 99), 2 * np.arange(10, 99))
    np.testing.assert_allclose(source.read(2, 10, 99), np.arange(10, 99) / 8)


def test_appended_segments_are_named(ecg, save):
    channels = [("ECG", "mV", 1, 0.001, counts(ecg()))]
    assert "join is at 4.0 s" in open_source(save(acq(channels, 250, (0, 1000)), "a.acq")).warnings[0]
    assert not open_source(save(acq(channels, 250, (0, 2**31 - 9)), "a.acq")).warnings


def test_claims_are_checked_first(save, capfd):
    with pytest.raises(ECGError, match="100 times its size"):
        open_source(save(acq([("ECG", "mV", 1, 1, np.zeros(2**21 + 1))], compressed=True), "a.acq"))
    data = acq([("ECG", "mV", 1, 1, np.ones(500, "<i2"))])
    with pytest.raises(ECGError, match="shorter than its header"):
        open_source(save(data.replace(struct.pack("<id", 500, 1), struct.pack("<id", 2**31 - 1, 1)), "a.acq"))
    endless = struct.pack("<2ii6xh", 0, 2**31 - 1, 0, -13)  # markers, each of which leads back to itself
    with pytest.raises(ECGError, match="damaged"):
        open_source(save(data.replace(struct.pack("<2ii6xh", 0, 1, 0, 9), endless), "a.acq"))
    assert capfd.readouterr() == ("", "")
