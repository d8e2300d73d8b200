"""Linear equations that the state z = (β, 1) is known to satisfy exactly.

An interval cannot show that a number is zero. But an event is a rational equation in z, and so is
the threshold of a coupled variable, and elimination in fractions shows what follows from them.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np

from egflow._support.arithmetic import FLOATS, Arithmetic, Numbers


class Relations:
    """The span of some rows with row · z = 0, in reduced echelon form."""

    def __init__(self, rows: Iterable[Numbers], kind: Arithmetic = FLOATS) -> None:
        """Formulas need their `kind`, which cancels them; fractions need none."""
        self._kind = kind
        self.rows: dict[int, Numbers] = {}  # by the column of the pivot
        for row in rows:
            self.add(row)

    def add(self, row: Numbers) -> None:
        if len(columns := np.flatnonzero(row := self.reduce(row))):
            pivot = int(columns[0])
            row = self._kind.tidy(row / row[pivot])
            self.rows = {j: self._kind.tidy(old - row * old[pivot]) for j, old in self.rows.items()}
            self.rows[pivot] = row

    def reduce(self, row: Numbers) -> Numbers:
        """A row with the same value on z, and the same for rows that differ by a relation."""
        for pivot, relation in self.rows.items():
            if row[pivot]:
                row = row - relation * row[pivot]
        return self._kind.tidy(row)

    def imply(self, row: Numbers) -> bool:
        return not any(self.reduce(row))

    def lasting(self, generator: Numbers) -> Self:
        """Those that hold for ever under z′ = Gz: the largest subspace that G maps into itself."""
        size, kind = len(generator), self._kind
        images = (np.append(self.reduce(k @ generator), k) for k in self.rows.values())
        pairs = Relations(images, kind)
        kept = [pair[size:] for pivot, pair in pairs.rows.items() if pivot >= size]
        return self if len(kept) == len(self.rows) else type(self)(kept, kind).lasting(generator)
