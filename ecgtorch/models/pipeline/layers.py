"""The heads of a classifier that wrap other modules. Each takes flat features, ``(..., F)``."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import ECGError
from ecgtorch.heads import SVM, ConvNet

_TRIAL_ROWS = 7  # unlike any usual number of leads, so that a batch cannot pass for one example's channels


class ConvHead(ConvNet):
    """A ``ConvNet`` on features that begin with ``samples`` of each lead.

    In training it gives the logits of every member, ``(members, ..., outputs)``.
    """

    def __init__(self, samples: int, **settings: Any) -> None:
        super().__init__(**settings)
        self.samples, self.spec = samples, {"samples": samples, **self.spec}

    def forward(self, x: Tensor) -> Tensor:  # type: ignore[override]
        flat, size = x.reshape(-1, x.shape[-1]), self.leads * self.samples
        extras = None if self.extras is None else flat[:, size:]
        logits = self.each(flat[:, :size].reshape(-1, self.leads, self.samples), extras)
        logits = logits.reshape(len(self.bodies), *x.shape[:-1], logits.shape[-1])
        return logits if self.training else logits.mean(0)


class OwnModule(nn.Module):
    """A caller's module. A saved model holds its weights and its title, but none of its code.

    Args:
        module: From ``(batch, *shape)`` to ``outputs`` logits or values for each example.
        shape: Of one example.
        outputs: How many it gives.
        title: The name of its class, for messages only.
        binary: Its one output is the logit of the second of two classes.
    """

    def __init__(
        self, module: nn.Module, shape: Sequence[int], outputs: int, title: str, binary: bool = False
    ) -> None:
        super().__init__()
        self.module, self.shape, self.outputs, self.binary = module, tuple(shape), outputs, binary
        self.spec = {"shape": list(shape), "outputs": outputs, "title": title, "binary": binary}

    @classmethod
    def around(
        cls, module: nn.Module, shapes: Sequence[Sequence[int]], outputs: int | None, target: str
    ) -> "OwnModule":
        """For the first of the ``shapes`` that the module takes. Without ``outputs``, any number will do."""
        title, problems = type(module).__name__, []
        if not all(isinstance(value, Tensor) for value in module.state_dict().values()):
            raise ECGError(
                f"The state of {title} holds more than tensors, and so cannot be saved. Use buffers."
            )
        for shape in shapes:
            count = _count_outputs(copy.deepcopy(module), shape)
            binary = (count, outputs, target) == (1, 2, "class")
            if isinstance(count, int) and (binary or outputs in (None, count)):
                if any(map(nn.parameter.is_lazy, module.parameters())):
                    _count_outputs(module, shape)
                return cls(module, shape, count, title, binary)
            problem = f"gives {count} output(s)" if isinstance(count, int) else count
            problems.append(f"On (batch, {', '.join(map(str, shape))}) it {problem}.")
        wanted = (
            "one tensor" if outputs is None else f"{outputs} output(s) for each example, one for each label"
        )
        raise ECGError(f"The module {title} must give {wanted}. {' '.join(problems)}")

    def forward(self, x: Tensor) -> Tensor:
        y = self.module(x.reshape(-1, *self.shape).to(_like(self.module).dtype))
        y = y.reshape(*x.shape[:-1], self.outputs).to(x.dtype)
        return torch.cat([torch.zeros_like(y), y], -1) if self.binary else y


def _like(module: nn.Module) -> Tensor:
    """A tensor with the dtype and the device that a module computes in."""
    return next((p for p in module.parameters() if p.is_floating_point()), torch.zeros(()))


@torch.no_grad()
def _count_outputs(module: nn.Module, shape: Sequence[int]) -> int | str:
    """How many numbers a module gives for an example of this shape, or else what goes wrong."""
    x = torch.arange(_TRIAL_ROWS * math.prod(shape)).sin().reshape(_TRIAL_ROWS, *shape)
    try:
        y = module.eval()(x.to(_like(module)))
    except Exception as error:  # it is the caller's code, which may raise anything
        return f"fails with '{' '.join(str(error).split())[:160]}'"
    if not isinstance(y, Tensor) or y.shape[:1] != (_TRIAL_ROWS,):
        return f"gives {f'shape {tuple(y.shape)}' if isinstance(y, Tensor) else f'a {type(y).__name__}'}"
    return y[0].numel()


class Separate(nn.Module):
    """One head for each output: a two-class head's second probability, or with ``values`` an SVM's decision."""

    def __init__(self, heads: Sequence[nn.Module], values: bool = False) -> None:
        super().__init__()
        self.heads, self.values, self.spec = nn.ModuleList(heads), values, {"values": values}

    def forward(self, x: Tensor) -> Tensor:
        each = [h.decisions(x) if self.values and isinstance(h, SVM) else h(x)[..., 1:] for h in self.heads]
        return torch.cat(each, -1)
