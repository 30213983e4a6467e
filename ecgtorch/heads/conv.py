"""A small convolutional network for beats and strips."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import check_count, check_number
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.heads._rows import as_features


@shows_settings
class ConvNet(nn.Module):
    """From ``(batch, leads, time)`` in mV to ``(batch, outputs)`` logits, for any length.

    The samples are first compressed, so that an ST shift of 0.1 mV counts beside a QRS complex of 2 mV. Each
    layer after the first halves the rate. The last one's mean and maximum over time feed a linear layer.

    Args:
        leads: Number of leads.
        outputs: Number of logits.
        widths: Channels of each layer.
        kernel: Samples that a filter spans; an odd number.
        dropout: Share of the pooled channels dropped in training.
        members: Independent networks whose logits are averaged. Train each on its own loss, with :meth:`each`.
        knee_mv: Amplitudes well above this count by their logarithm.
        extras: Number of further features of an example, such as age, which join at the linear layer.

    >>> ConvNet(12, 5)(torch.randn(8, 12, 80)).shape
    torch.Size([8, 5])
    """

    def __init__(
        self,
        leads: int,
        outputs: int,
        widths: Sequence[int] = (32, 48, 64),
        kernel: int = 5,
        dropout: float = 0.3,
        members: int = 1,
        knee_mv: float = 0.2,
        extras: int = 0,
    ) -> None:
        super().__init__()
        if not widths or check_count("kernel", kernel) % 2 == 0:
            raise ECGError(
                f"A ConvNet needs at least one width and an odd kernel, not {widths} and {kernel}."
            )
        self.leads, self.dropout, self.knee_mv = leads, dropout, check_number("knee_mv", knee_mv, 1e-6)
        self.spec = {"leads": leads, "outputs": outputs, "widths": list(widths), "kernel": kernel}
        self.spec |= {"dropout": dropout, "members": members, "knee_mv": knee_mv, "extras": extras}

        def body() -> nn.Sequential:
            layers: list[nn.Module] = []
            for depth, (before, after) in enumerate(pairwise([leads, *widths])):
                layers.append(nn.Conv1d(before, after, kernel, 2 if depth else 1, kernel // 2, bias=False))
                layers += [nn.BatchNorm1d(after), nn.ReLU()]
            return nn.Sequential(*layers)

        self.bodies = nn.ModuleList(body() for _ in range(check_count("members", members)))
        self.extras = nn.BatchNorm1d(extras) if extras else None
        self.last = nn.ModuleList(nn.Linear(2 * widths[-1] + extras, outputs) for _ in range(members))

    def each(self, x: Tensor, extras: Tensor | None = None) -> Tensor:
        """The logits of every member, ``(members, batch, outputs)``."""
        x = as_features(x)
        if not torch.jit.is_tracing() and (x.dim() != 3 or x.shape[1] != self.leads):
            raise ECGError(f"This ConvNet takes (batch, {self.leads}, time), not shape {tuple(x.shape)}.")
        if (extras is None) != (self.extras is None):
            raise ECGError(
                f"This ConvNet was built for {self.spec['extras']} further features. Give as many."
            )
        dtype = next(self.parameters()).dtype
        scaled = x.to(dtype) / self.knee_mv
        compressed = scaled.asinh()
        further = [] if self.extras is None or extras is None else [self.extras(extras.to(dtype))]
        logits = []
        for body, last in zip(self.bodies, self.last, strict=True):
            code = body(compressed)
            pooled = F.dropout(torch.cat([code.mean(2), code.amax(2)], 1), self.dropout, self.training)
            logits.append(last(torch.cat([pooled, *further], 1)))
        return torch.stack(logits).to(x.dtype)

    def forward(self, x: Tensor, extras: Tensor | None = None) -> Tensor:
        return self.each(x, extras).mean(0)
