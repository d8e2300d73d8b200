"""The kinds of step in a derivation. Each can say whether it holds, and print itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import sympy
from sympy import latex

from egflow.derivations._algebra import evaluate, is_evidently_nonnegative, is_zero


@dataclass(frozen=True)
class Step(ABC):
    text: str

    @abstractmethod
    def holds(self) -> bool: ...

    @abstractmethod
    def as_latex(self) -> str: ...

    @abstractmethod
    def evidence(self) -> str:
        """What a pass shows."""


Steps = Iterator[Step]


@dataclass(frozen=True)
class Equal(Step):
    """An identity in its symbols.

    `where` defines abbreviations, in order. `only` names the sizes or orders, if they are fixed.
    """

    left: Any
    right: Any
    _: KW_ONLY
    where: Mapping[Any, Any] = field(default_factory=dict)
    only: str = ""

    def holds(self) -> bool:
        return is_zero(sympy.sympify(self.left - self.right).subs(list(self.where.items())))

    def as_latex(self) -> str:
        return f"{latex(self.left)} = {latex(self.right)}{self._definitions()}"

    def _definitions(self) -> str:
        parts = [f"{latex(name)} = {latex(value)}" for name, value in self.where.items()]
        return r"\quad\text{where } " + r",\; ".join(parts) if parts else ""

    def evidence(self) -> str:
        return f"checked for {self.only} only" if self.only else "proved"


@dataclass(frozen=True)
class NonNegative(Equal):
    """An identity whose right side is plainly non-negative, if each of `given` is."""

    given: Sequence[Any] = ()

    def holds(self) -> bool:
        return is_evidently_nonnegative(self.right, self.given) and super().holds()

    def as_latex(self) -> str:
        facts = ",\\; ".join(f"{latex(fact)} \\ge 0" for fact in self.given)
        chain = f"{latex(self.left)} = {latex(self.right)} \\ge 0{self._definitions()}"
        return chain + (f"\\quad\\text{{as }} {facts}" if facts else "")


@dataclass(frozen=True)
class Counterexample(Step):
    """A printed claim `left relation right`, which is false for these exact numbers."""

    left: Any
    relation: str
    right: Any

    def holds(self) -> bool:
        return sympy.Rel(self.left, self.right, self.relation) is sympy.false

    def as_latex(self) -> str:
        return latex(sympy.Rel(self.left, self.right, self.relation, evaluate=False).negated)  # type: ignore[no-any-return]

    def evidence(self) -> str:
        return "exact counterexample"


@dataclass(frozen=True)
class Agrees(Step):
    """A formula against egflow's code: each case is the symbols' values and what egflow gave."""

    formula: Any
    cases: Sequence[tuple[Mapping[Any, Any], Any]]
    _: KW_ONLY
    tol: float = 1e-12

    def holds(self) -> bool:
        return bool(self.cases) and all(self._close(*case) for case in self.cases)

    def as_latex(self) -> str:
        return latex(self.formula)  # type: ignore[no-any-return]

    def evidence(self) -> str:
        return f"compared with the code in {len(self.cases)} cases, to {self.tol:g}; not a proof"

    def _close(self, values: Mapping[Any, Any], computed: Any) -> bool:
        expected, computed = np.ravel(evaluate(self.formula, values)), np.ravel(computed)
        if expected.shape != computed.shape:
            return False
        return bool(np.abs(computed - expected).max() <= self.tol * np.abs(expected).max())


def tabulate(code: Any, symbols: Sequence[Any], points: Iterable[Sequence[Any]]) -> list[Any]:
    """Cases for `Agrees`, from a function of the symbols' values."""
    return [(dict(zip(symbols, point, strict=True)), code(*point)) for point in points]
