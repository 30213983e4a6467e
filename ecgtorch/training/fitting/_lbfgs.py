"""Full-batch L-BFGS as a torch optimizer. The network stays on its device, and only its weights visit SciPy."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor


class LBFGS(torch.optim.Optimizer):
    """One step minimizes the closure's loss plus ``decay / 2`` times the squared weights.

    SciPy searches in float64, which a device may lack, and so needs fewer evaluations than torch's own.

    Attributes:
        losses: What is minimized, after each iteration.
    """

    def __init__(self, parameters: Iterable[Tensor], iterations: int, decay: float) -> None:
        super().__init__(list(parameters), {"lr": 1.0})
        self.iterations, self.decay, self.losses = iterations, decay, list[float]()

    def step(self, closure: Callable[[], Any]) -> None:  # type: ignore[override]
        parameters = self.param_groups[0]["params"]
        sizes = [p.numel() for p in parameters]
        penalty = np.repeat([self.decay * (p.dim() > 1) for p in parameters], sizes)

        def flat(tensors: Iterable[Tensor]) -> np.ndarray:
            return torch.cat([tensor.detach().flatten() for tensor in tensors]).cpu().double().numpy()

        @torch.no_grad()
        def assign(values: np.ndarray) -> None:
            there = torch.from_numpy(values).to(parameters[0].dtype).to(parameters[0].device)
            for parameter, part in zip(parameters, there.split(sizes), strict=True):
                parameter.copy_(part.view_as(parameter))
                parameter.grad = None

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            assign(values)
            loss = float(closure().detach())
            gradient = flat(torch.zeros_like(p) if p.grad is None else p.grad for p in parameters)
            return loss + penalty @ values**2 / 2, gradient + penalty * values

        def note(intermediate_result: Any) -> None:
            self.losses.append(float(intermediate_result.fun))

        options = {"maxiter": self.iterations, "ftol": 1e-7}
        result = minimize(
            objective, flat(parameters), jac=True, method="L-BFGS-B", options=options, callback=note
        )
        self.losses = self.losses or [float(result.fun)]
        assign(result.x)
