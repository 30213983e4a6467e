"""What the plots and the page are drawn from."""

from typing import Any, Protocol

import numpy as np
import pandas as pd


class Reportable(Protocol):
    """The tables of one recording, as an ``ecgtorch.Analysis`` has them."""

    @property
    def summary(self) -> dict[str, Any]: ...

    @property
    def beats(self) -> pd.DataFrame: ...

    @property
    def rhythm(self) -> pd.DataFrame: ...

    @property
    def hrv(self) -> pd.DataFrame: ...

    @property
    def unusable(self) -> pd.DataFrame: ...

    @property
    def events(self) -> pd.DataFrame: ...

    @property
    def has_signal(self) -> bool: ...

    def signal(self, start_s: float = 0.0, end_s: float | None = None) -> tuple[np.ndarray, np.ndarray]: ...
