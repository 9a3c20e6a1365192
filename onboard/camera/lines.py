"""The lines of a strip, held from when they come until they are needed no more."""

import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FIRST_ROWS = 4096


class LineBuffer:
    """An array of (..., row, column) that grows by rows. Rows keep their numbers when earlier ones go.

    Attributes:
        lines: (line, column), in no order. A new line takes the place of a forgotten one.
        line_of: (plane, row): which line each row is, from `first_row` on; -1 once it is forgotten.
    """

    def __init__(self, like: NDArray[Any]) -> None:
        self.dtype, self.first_row, self._leading = like.dtype, 0, like.shape[:-2]
        self.line_of = np.empty((math.prod(self._leading), 0), np.int32)
        self.lines, self._free = np.empty((0, like.shape[-1]), self.dtype), np.empty(0, np.int32)

    @property
    def rows(self) -> int:
        return self.first_row + self.line_of.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self._leading, self.rows, self.lines.shape[1])

    def append(self, block: NDArray[Any]) -> None:
        """Copy it, so that the caller may fill its array again."""
        count = len(self.line_of) * block.shape[-2]
        if count > len(self._free):
            self._grow(max(count, len(self.lines), len(self.line_of) * _FIRST_ROWS))
        taken, self._free = self._free[:count], self._free[count:]
        self.lines[taken.reshape(block.shape[:-1])] = block
        self.line_of = np.concatenate([self.line_of, taken.reshape(len(self.line_of), -1)], axis=1)

    def _grow(self, more: int) -> None:
        """Pages of its own, which take no memory until they are used, and go back to the system with it."""
        held, columns = self.lines.shape
        pages = mmap.mmap(-1, (held + more) * columns * self.dtype.itemsize, access=mmap.ACCESS_COPY)
        lines = np.frombuffer(pages, self.dtype).reshape(-1, columns)
        lines[:held] = self.lines
        self.lines, self._free = lines, np.append(self._free, np.arange(held, len(lines), dtype=np.int32))

    def forget_before(self, rows: ArrayLike) -> None:
        """One row, or one for each plane."""
        counts = np.clip(np.reshape(rows, (-1, 1)) - self.first_row, 0, self.line_of.shape[1])
        gone = (np.arange(self.line_of.shape[1]) < counts) & (self.line_of >= 0)
        self._free = np.concatenate([np.sort(self.line_of[gone]), self._free])
        self.line_of = np.where(gone, np.int32(-1), self.line_of)[:, counts.min() :].copy()
        self.first_row += int(counts.min())

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        *leading, rows, columns = key
        wanted = np.arange(*rows.indices(self.rows)) - self.first_row
        which = self.line_of.reshape(*self._leading, self.line_of.shape[1])[tuple(leading)][..., wanted]
        assert min(wanted.min(initial=0), which.min(initial=0)) >= 0, (rows, self.first_row)
        return np.asarray(self.lines[np.ascontiguousarray(which), columns])


class Rows:
    """Some rows of a `LineBuffer`, counted from the first of them."""

    def __init__(self, lines: LineBuffer, rows: range) -> None:
        self._lines, self._rows = lines, rows
        self.dtype, self.shape = lines.dtype, (*lines.shape[:-2], len(rows), lines.shape[-1])

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        rows = self._rows[key[-2]]
        return self._lines[(*key[:-2], slice(rows.start, rows.stop, rows.step), key[-1])]
