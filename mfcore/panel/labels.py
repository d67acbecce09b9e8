"""Names of a panel's periods, rows and columns."""

from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

import attrs

Label: TypeAlias = str | int


@attrs.frozen
class Labels:
    """The labels along each axis, and the axes' names with time first.

    Dates are text: ``1964-01``, ``1988-Q1``, ``2013-02-08`` or ``2013-02-08T06:00:00``.
    An unlabelled axis has positions as labels.
    """

    time: Sequence[Label]
    modes: tuple[Sequence[Label], ...]
    names: tuple[str, ...]

    @classmethod
    def positions(cls, shape: Sequence[int]) -> "Labels":
        """Label every axis by position."""
        names = ("time", *[f"mode{mode}" for mode in range(len(shape) - 1)])
        return cls(range(shape[0]), tuple(range(size) for size in shape[1:]), names)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.time), *map(len, self.modes))

    def at(self, time: Sequence[Label]) -> "Labels":
        """The same cells at other periods."""
        return Labels(time, self.modes, self.names)

    def explicit(self) -> "Labels":
        """Positions in time turned into labels, which a window of the periods then keeps."""
        return self.at(tuple(self.time))

    def flattened(self) -> "Labels":
        """One mode with a label per cell."""
        cells = tuple(":".join(map(str, cell)) for cell in product(*self.modes))
        return Labels(self.time, (cells,), (self.names[0], ":".join(self.names[1:])))

    def describe(self, index: Sequence[int]) -> str:
        """Name one cell of one period, by index and by any labels."""
        axes = zip(self.names, (self.time, *self.modes), index, strict=True)
        named = [f"{name}={axis[at]}" for name, axis, at in axes if not isinstance(axis, range)]
        return f"{tuple(map(int, index))}" + (f" [{', '.join(named)}]" if named else "")
