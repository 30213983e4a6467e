"""The batches of an epoch. What is random in them follows torch's seed, and a process builds only its share."""

import math
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torch.utils.data import DataLoader, IterableDataset

Loss = Callable[[Any, Any], Tensor]  # (module, batch) to the batch's mean loss
DrawBatch = Callable[[np.random.Generator], Any]
_NOISE_STARTS = 1 << 20
_IN_A_ROW = (
    20  # batches that a CPU builds at a time; between two steps, its cold caches make each cost double
)


class Batches:
    """A number of batches in each epoch."""

    def __len__(self) -> int:
        raise NotImplementedError

    def some(self, numbers: Sequence[int]) -> Iterator[Any]:
        """These batches of the epoch that torch was last seeded for, without building the others."""
        raise NotImplementedError

    def place(self, device: torch.device) -> None:
        """Put on the device what :meth:`finish` needs there."""

    def finish(self, batch: Any) -> Any:
        """What is left to do for a batch once it is on the device."""
        return batch


class ListedBatches(Batches):
    """The same batches in every epoch."""

    def __init__(self, batches: Sequence[Any]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def some(self, numbers: Sequence[int]) -> Iterator[Any]:
        return (self.batches[number] for number in numbers)


class ShuffledBatches(Batches):
    """Rows of several tensors, in a new random order each time."""

    def __init__(self, tensors: Sequence[Tensor], size: int) -> None:
        self.tensors, self.size = tuple(tensors), size

    def __len__(self) -> int:
        rows = len(self.tensors[0])
        is_lone = rows > self.size > 1 and rows % self.size == 1  # batch normalization cannot take one row
        return math.ceil(rows / self.size) - is_lone

    def some(self, numbers: Sequence[int]) -> Iterator[tuple[Tensor, ...]]:
        rows = torch.randperm(len(self.tensors[0])).split(self.size)
        return (tuple(tensor.index_select(0, rows[n]) for tensor in self.tensors) for n in numbers)


class DrawnBatches(Batches):
    """``count`` fresh random batches. If ``draw`` is a :class:`Batcher`, most of that work is the device's."""

    def __init__(self, draw: "DrawBatch | Batcher", count: int) -> None:
        self.draw, self.count = draw, count
        self.is_on_cpu = self.has_worker = False

    def __len__(self) -> int:
        return self.count

    def some(self, numbers: Sequence[int]) -> Iterator[Any]:
        generator = np.random.default_rng([int(torch.randint(2**31, ())), numbers[0]])
        if not isinstance(draw := self.draw, Batcher):
            return (draw(generator) for _ in numbers)
        if self.has_worker:
            built = _Built(draw, generator, len(numbers))
            loader = DataLoader(built, None, num_workers=1, collate_fn=tuple, multiprocessing_context="fork")
            return (tuple(map(torch.from_numpy, arrays)) for arrays in loader)
        if self.is_on_cpu:
            runs = (numbers[first : first + _IN_A_ROW] for first in range(0, len(numbers), _IN_A_ROW))
            return chain.from_iterable([draw(draw.pick(generator)) for _ in run] for run in runs)
        return (draw.pick(generator) for _ in numbers)

    def place(self, device: torch.device) -> None:
        if isinstance(self.draw, Batcher):
            self.draw.to(device)
            # Elsewhere a worker is spawned, which would run the caller's script a second time.
            can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
            self.is_on_cpu = device.type == "cpu"
            self.has_worker = self.draw.is_costly and self.is_on_cpu and can_fork

    def finish(self, batch: Any) -> Any:
        return self.draw(batch) if isinstance(self.draw, Batcher) and not self.is_on_cpu else batch


class _Built(IterableDataset[Any]):
    """Whole batches, for a worker process to make while the main one trains.

    They travel as arrays, since handing over a tensor's shared memory costs the receiver more than a copy.
    """

    def __init__(self, batcher: "Batcher", generator: np.random.Generator, count: int) -> None:
        self.batcher, self.generator, self.count = batcher, generator, count

    def __iter__(self) -> Iterator[Any]:
        torch.default_generator.manual_seed(int(self.generator.integers(2**31)))
        for _ in range(self.count):
            yield [tensor.numpy() for tensor in self.batcher(self.batcher.pick(self.generator))]


class Batcher(nn.Module):
    """Examples that stay on the device as buffers. The host only picks; ``forward`` cuts and augments."""

    is_costly = False  # then, if the device is the CPU, a worker process does both

    def pick(self, rng: np.random.Generator) -> Any:
        """A few small tensors that say what the batch holds."""
        raise NotImplementedError


class RandomRows(Batcher):
    """Rows of several tensors, drawn with replacement. Half precision becomes float32.

    Args:
        columns: Of one length.
        size: Rows in a batch.
        weights: How often each row is drawn; by default all alike.
        jitter: For each column, the SD of the noise that is added to it.
    """

    def __init__(
        self,
        columns: Sequence[Tensor],
        size: int,
        weights: ArrayLike | None = None,
        jitter: Sequence[float] = (),
    ) -> None:
        super().__init__()
        self.size, self.rows, self.jitter = size, len(columns[0]), jitter or [0] * len(columns)
        self.share = None if weights is None else np.cumsum(weights, dtype=np.float64)
        for number, column in enumerate(columns):
            self.register_buffer(f"column_{number}", column)
        # New noise for each batch would cost a small network 3% of its step, so each takes another stretch of this.
        noisy = sum(column[0].numel() for column, spread in zip(columns, self.jitter, strict=True) if spread)
        stock = _NOISE_STARTS + size * noisy if noisy else 0
        self.noise = nn.Buffer(torch.randn(stock, generator=torch.Generator().manual_seed(0)))

    def pick(self, rng: np.random.Generator) -> Any:
        """The rows, and where their noise begins."""
        if self.share is None:
            chosen = rng.integers(self.rows, size=self.size)
        else:
            chosen = self.share.searchsorted(np.sort(rng.random(self.size)) * self.share[-1])
        return torch.from_numpy(chosen), int(rng.random() * _NOISE_STARTS)

    def forward(self, picked: tuple[Tensor, int]) -> tuple[Tensor, ...]:
        (chosen, start), batch = picked, []
        for number, spread in enumerate(self.jitter):
            rows = self.get_buffer(f"column_{number}").index_select(0, chosen)
            rows = rows.float() if rows.dtype == torch.float16 else rows
            if spread:
                rows.add_(self.noise[start : start + rows.numel()].view_as(rows), alpha=spread)
                start += rows.numel()
            batch.append(rows)
        return tuple(batch)
