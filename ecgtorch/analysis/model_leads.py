"""Which channels of a recording an analysis reads, given its model."""

from typing import NamedTuple

import numpy as np

from ecgtorch.io import Source
from ecgtorch.io.lead_sets import pick_leads, read_leads
from ecgtorch.models import Model
from ecgtorch.spelling import lead_key


class Channels(NamedTuple):
    """The lead that is analysed, the leads of a model that takes several, and what had to be assumed."""

    lead: int
    of_model: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    def read(self, source: Source, start: int = 0, stop: int | None = None) -> np.ndarray:
        """``(time,)``; or for a model of several leads ``(1 + leads, time)``, with the analysed lead first."""
        if not self.of_model:
            return source.read(self.lead, start, stop)
        return read_leads(source, (self.lead, *self.of_model), start, stop)


def choose_channels(source: Source, lead: str | int | None, model: Model | None) -> Channels:
    """Unless a ``lead`` is asked for, the one in which the model's training found the beats is analysed."""
    if model is None or (model.leads == 1 and not model.lead_names):
        return Channels(source.pick_lead(lead))
    chosen, assumed = pick_leads(source, model.lead_names or model.leads)
    number = chosen[model.beat_lead] if lead is None else source.pick_lead(lead)
    if model.leads == 1:
        name, given = model.lead_names[0], source.leads[number]
        differs = lead_key(name) != lead_key(given)
        return Channels(
            number, (), (f"The model was trained on lead {name}, and is given {given}.",) * differs
        )
    if not model.lead_names:
        assumed.append(
            f"The model knows its leads by place only, and is given {', '.join(source.leads[n] for n in chosen)}."
        )
    return Channels(number, tuple(chosen), tuple(assumed))
