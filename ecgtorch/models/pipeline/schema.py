"""The keys of a config's ``frontend``, and the base of every other section. See docs/training.md."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PositiveFloat, PositiveInt

# A list of one may be written as its item, and a part with default options as its name.
ONE_OR_MANY = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
BARE_NAME = BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value)

Names = Annotated[list[str], ONE_OR_MANY]
Part = Annotated[dict[str, Any], BARE_NAME]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Frontend(Section):
    unit: Literal["beat", "segment", "rr"]
    fs: PositiveFloat
    features: Annotated[list[Part], ONE_OR_MANY]
    filters: Annotated[list[Part], ONE_OR_MANY] = []
    window_s: PositiveFloat | None = None
    window_intervals: PositiveInt | None = None
    leads: PositiveInt | Names = 1
    covariates: Names = []
    pooling: Literal["mean", "median"] = "mean"
