"""Rows out of a file that can only be read from the top down."""

from collections.abc import Callable, Generator
from typing import Generic, NamedTuple, TypeVar

from ecgtorch.io.collections.collection import changed

Data = TypeVar("Data")


class Piece(NamedTuple, Generic[Data]):
    """The rows ``start:stop``."""

    start: int
    stop: int
    data: Data


class Forward(Generic[Data]):
    """Goes on from the piece that it read last, so that reading all rows in order reads the file once.

    Args:
        pieces: Gives the pieces from a row on.
        entry: Gives the last row up to a wanted one at which ``pieces`` can begin.
    """

    def __init__(
        self,
        pieces: Callable[[int], Generator[Piece[Data], None, None]],
        entry: Callable[[int], int] = lambda _: 0,
    ) -> None:
        self._pieces, self._entry = pieces, entry
        self._coming: Generator[Piece[Data], None, None] | None = None
        self._last: Piece[Data] | None = None

    def between(self, start: int, stop: int) -> list[tuple[Data, slice]]:
        """Each piece that has some of the rows ``start:stop``, with their place in it."""
        parts = []
        while start < stop:
            piece = self._holding(start)
            parts.append((piece.data, slice(start - piece.start, min(stop, piece.stop) - piece.start)))
            start = piece.stop
        return parts

    def _holding(self, row: int) -> Piece[Data]:
        piece, self._last = self._last, None  # after an error, it begins anew
        if self._coming is None or piece is None or row < piece.start or self._entry(row) > piece.stop:
            self.close()
            self._coming, piece = self._pieces(self._entry(row)), None
        while piece is None or row >= piece.stop:
            if (piece := next(self._coming, None)) is None:
                raise changed()
        self._last = piece
        return piece

    def close(self) -> None:
        if self._coming is not None:
            self._coming.close()
        self._coming = self._last = None
