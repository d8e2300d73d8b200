"""The kinds of step in a derivation. Each shows the very objects that it checks.

A step's `text` is prose and holds no formula. The steps marked `claim` are the statement.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np
import sympy

from egflow.derivations._algebra import evaluate, is_evidently_nonnegative, is_zero, substitute

# Expressions, with a relation between each two: (x, "==", y, ">=", 0).
Chain = tuple[Any, ...]
# A line of a display: the words that lead in, and its chains.
Line = tuple[str, list[Chain]]


@dataclass(frozen=True)
class ProofStep(ABC):
    """`where` defines abbreviations, or an example's data; they are substituted in order."""

    text: str
    _: KW_ONLY
    where: Mapping[Any, Any] = field(default_factory=dict)
    claim: bool = False

    @abstractmethod
    def holds(self) -> bool: ...

    @abstractmethod
    def evidence(self) -> str:
        """What a pass shows."""

    @abstractmethod
    def asserted(self) -> list[Line]:
        """What the step says, for the statement."""

    def reasons(self) -> list[Line]:
        """What the proof adds to that."""
        return []

    def _definitions(self) -> list[Line]:
        chains = [(name, "==", value) for name, value in self.where.items()]
        return [("where", chains)] if chains else []


Steps = Iterator[ProofStep]


@dataclass(frozen=True)
class Prose(ProofStep):
    """A link in the argument that SymPy does not check, and that is shown as such."""

    def holds(self) -> bool:
        return True

    def evidence(self) -> str:
        return "prose, not checked"

    def asserted(self) -> list[Line]:
        return []


@dataclass(frozen=True)
class Equal(ProofStep):
    """An identity in its symbols. `only` names the sizes or orders, if they are fixed."""

    left: Any
    right: Any
    _: KW_ONLY
    only: str = ""

    def holds(self) -> bool:
        return is_zero(substitute(self.left, self.where) - substitute(self.right, self.where))

    def evidence(self) -> str:
        return f"checked for {self.only} only" if self.only else "proved"

    def asserted(self) -> list[Line]:
        alike = self.left == self.right  # a computed result, and the value stated for it
        return [
            ("", [(self.left,) if alike else (self.left, "==", self.right)]),
            *self._definitions(),
        ]


@dataclass(frozen=True)
class AtMost(Equal):
    """`left` ≤ `right`: they differ by `gap`, which is plainly non-negative if each `given` is."""

    _: KW_ONLY
    gap: Any
    given: Sequence[Any] = ()

    def holds(self) -> bool:
        return is_evidently_nonnegative(self.gap, self.given) and is_zero(
            substitute(self.right - self.left - self.gap, self.where)
        )

    def asserted(self) -> list[Line]:
        facts: list[Line] = [("given", [(fact, ">=", 0) for fact in self.given])]
        inequality: Line = ("", [(self.left, "<=", self.right)])
        return [inequality, *self._definitions(), *(facts if self.given else [])]

    def reasons(self) -> list[Line]:
        return [("as the sides differ by", [(self.gap, ">=", 0)])]


@dataclass(frozen=True)
class Example(ProofStep):
    """`left relation right` is true at the exact numbers of `where`.

    The two sides must come to `values`, so that neither they nor the numbers can change unnoticed.
    """

    left: Any
    relation: str
    right: Any
    _: KW_ONLY
    values: tuple[Any, Any]
    _truth: ClassVar[bool] = True

    def holds(self) -> bool:
        left, right = map(sympy.sympify, self.values)
        if left.has(sympy.Float) or right.has(sympy.Float):
            return False
        if self.relation in ("==", "!=") and isinstance(left, sympy.MatrixBase):
            found = sympy.sympify(is_zero(left - right) == (self.relation == "=="))
        else:
            found = sympy.Rel(left, right, self.relation)
        sides = zip((self.left, self.right), (left, right), strict=True)
        return found is sympy.sympify(self._truth) and all(
            is_zero(substitute(side, self.where) - value) for side, value in sides
        )

    def evidence(self) -> str:
        return "exact example"

    def asserted(self) -> list[Line]:
        sides = (self.left, self.relation, self.right)
        numbers = (self.values[0], self.relation, self.values[1])
        lines: list[Line] = [("" if self._truth else "it is false that", [sides])]
        lines += self._definitions()
        evident = sides == numbers or (self.right, "==", self.right) == numbers
        return lines if evident else [*lines, ("which reads", [numbers])]


@dataclass(frozen=True)
class Counterexample(Example):
    """The paper claims `left relation right`, and that is false at the numbers of `where`."""

    _truth: ClassVar[bool] = False

    def evidence(self) -> str:
        return "exact counterexample"


@dataclass(frozen=True)
class Agrees(ProofStep):
    """A formula against egflow's code: each case is the symbols' values and what egflow gave."""

    formula: Any
    cases: Sequence[tuple[Mapping[Any, Any], Any]]
    _: KW_ONLY
    tol: float = 1e-12

    def holds(self) -> bool:
        return bool(self.cases) and all(self._close(*case) for case in self.cases)

    def evidence(self) -> str:
        cases = "1 case" if len(self.cases) == 1 else f"{len(self.cases)} cases"
        return f"compared with the code in {cases}, to {self.tol:g}; not a proof"

    def asserted(self) -> list[Line]:
        return [("", [(self.formula,)]), *self._definitions()]

    def _close(self, values: Mapping[Any, Any], computed: Any) -> bool:
        expected = np.ravel(evaluate(substitute(self.formula, self.where), values))
        computed = np.ravel(computed)
        if expected.shape != computed.shape or not np.isfinite(expected).all():
            return False
        return bool(np.abs(computed - expected).max() <= self.tol * np.abs(expected).max())


def tabulate(code: Any, symbols: Sequence[Any], points: Iterable[Sequence[Any]]) -> list[Any]:
    """Cases for `Agrees`, from a function of the symbols' values."""
    return [(dict(zip(symbols, point, strict=True)), code(*point)) for point in points]
