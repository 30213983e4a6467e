"""What the plots and the page are drawn from."""

from typing import Any, Protocol

import numpy as np
import pandas as pd


class Reportable(Protocol):
    """The tables of one recording, as an ``ecgtorch.Analysis`` has them."""

    beats: pd.DataFrame
    rhythm: pd.DataFrame
    hrv: pd.DataFrame
    unusable: pd.DataFrame
    events: pd.DataFrame
    summary: dict[str, Any]

    @property
    def has_signal(self) -> bool: ...

    def signal(self, start_s: float = 0.0, end_s: float | None = None) -> tuple[np.ndarray, np.ndarray]: ...
