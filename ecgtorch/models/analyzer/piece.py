"""How an exported analyser is told that its input is a piece of a longer signal.

The file has one input, and must keep to one: ONNX Runtime's Java API cannot feed an input that has a default, and
its web API cannot leave out one that is optional. So the first three samples of a row, which in a piece are only
context, may be a header: ``PIECE_MARK``, then ``skip`` and ``ceiling`` as ``Analyzer.find`` takes them.
"""

import torch
from torch import Tensor

PIECE_MARK = -(2.0**127)  # exact in float32, and no measurement in any unit
_HEADER = 3


def split_header(ecg: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """``ecg`` with a gap in place of each header; then ``skip`` and ``ceiling``, ``(rows, 1)``, zero without one."""
    is_piece = ecg[:, :1] == PIECE_MARK
    header = torch.where(is_piece, ecg[:, :_HEADER], 0)
    is_header = is_piece & (torch.arange(ecg.shape[1], device=ecg.device) < _HEADER)
    return torch.where(is_header, torch.nan, ecg), header[:, 1:2].long(), header[:, 2:]
