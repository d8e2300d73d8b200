"""Formulas as one line of text or as LaTeX, and prose as LaTeX."""

import re
import unicodedata
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.pretty.pretty_symbology import pretty_symbol
from sympy.printing.str import StrPrinter

from egflow.derivations._steps import Line

_TEXT_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥", "<": "<", ">": ">"}
_MATH = {
    **{"≠": r"\ne", "≤": r"\le", "≥": r"\ge", "<": "<", ">": ">", "=": "=", "|": "|", "−": "-"},
    **{"‖": r"\|", "′": "{}'", "″": "{}''", "‴": "{}'''", "→": r"\to", "∞": r"\infty"},
    **{"·": r"\cdot", "×": r"\times", "±": r"\pm", "∓": r"\mp", "∫": r"\int", "√": r"\surd"},
    **{"ℓ": r"\ell", "…": r"\dots", "∈": r"\in", "≈": r"\approx", "⁄": "/", "\\": r"\backslash"},
    **{"^": r"\hat{}", "~": r"\sim", "⟨": r"\langle", "⟩": r"\rangle", "∂": r"\partial"},
}


class _Plain(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any) -> str:
        return _plain_name(symbol.name)

    _print_MatrixSymbol = _print_Symbol

    def _print_MatrixBase(self, matrix: Any) -> str:
        return f"[{'; '.join(', '.join(map(self._print, row)) for row in matrix.tolist())}]"

    def _print_Function(self, call: Any) -> str:
        name = _plain_name(call.name) if isinstance(call, AppliedUndef) else call.func.__name__
        return f"{name}({self.stringify(call.args, ', ')})"

    def _print_Derivative(self, derivative: Any) -> str:
        operators = [
            f"d/d{self._print(x)}" if order == 1 else f"(d/d{self._print(x)})^{self._atom(order)}"
            for x, order in derivative.variable_count
        ]
        return f"{' '.join(operators)}[{self._print(derivative.expr)}]"

    def _print_Subs(self, subs: Any) -> str:
        pairs = zip(subs.variables, subs.point, strict=True)
        point = ", ".join(self.stringify(pair, " = ") for pair in pairs)
        return f"({self._print(subs.expr)} at {point})"

    def _print_Limit(self, limit: Any) -> str:
        value, x, point, side = map(self._print, limit.args)
        return f"lim[{value}, as {x} → {point} from {'below' if side == '-' else 'above'}]"

    def _print_Sum(self, total: Any) -> str:
        return self._over_ranges("sum", total)

    def _print_Integral(self, integral: Any) -> str:
        return self._over_ranges("∫", integral)

    def _print_Determinant(self, determinant: Any) -> str:
        return f"det({self._print(determinant.arg)})"

    def _print_Infinity(self, _: Any) -> str:
        return "∞"

    def _over_ranges(self, operator: str, total: Any) -> str:
        text = str(self._print(total.function))
        for x, low, high in (map(self._print, limits) for limits in total.limits):
            text = f"{operator}[{text}, for {x} from {low} to {high}]"
        return text

    def _atom(self, value: Any) -> str:
        return str(self._print(value)) if value.is_Atom else f"({self._print(value)})"


def _plain_name(name: str) -> str:
    name = name.replace(r"\Delta ", "Δ").replace(r"\|", "‖").replace("\\", "")
    name = re.sub("[a-zA-Z]+", lambda word: pretty_symbol(word[0]), re.sub("[{}]", "", name))
    return re.sub(r"_(\d+)", lambda digits: pretty_symbol(f"x_{digits[1]}")[1:], name)


def line_as_text(line: Line) -> str:
    def part(item: Any) -> str:
        if isinstance(item, str):
            return _TEXT_RELATIONS[item]
        return str(_Plain().doprint(item)).replace("**", "^").replace("*", "·")

    words, chains = line
    return f"{words} {',  '.join(' '.join(map(part, chain)) for chain in chains)}".strip()


def spread(lines: list[Line]) -> list[Line]:
    """With a line for each chain, where they would not fit on one."""
    result: list[Line] = []
    for words, chains in lines:
        if len(line_as_text((words, chains))) <= 90:
            result.append((words, chains))
        else:
            result += [("and" if at else words, [chain]) for at, chain in enumerate(chains)]
    return result


def line_as_latex(line: Line) -> str:
    def part(item: Any) -> str:
        return _MATH[_TEXT_RELATIONS[item]] if isinstance(item, str) else str(sympy.latex(item))

    words, chains = line
    formulas = r",\quad ".join(" ".join(map(part, chain)) for chain in chains)
    return rf"\text{{{words} }} {formulas}" if words else formulas


def prose_as_latex(text: str) -> str:
    """In ASCII, so that any engine will do."""
    return "".join(map(_token, re.findall(r"`[^`]*`|(?<=\b\w)_[^\W_]+|.", text, re.DOTALL)))


def _token(token: str) -> str:
    """Code in backquotes, the subscript of a letter, or one character."""
    if len(token) == 1:
        return _character(token)
    command, inner = ("texttt", token[1:-1]) if token[0] == "`" else ("textsubscript", token[1:])
    return rf"\{command}{{{''.join(map(_character, inner))}}}"


def _character(character: str) -> str:
    if character in _MATH:
        return rf"\ensuremath{{{_MATH[character]}}}"
    if character.isascii():
        return "\\" + character if character in "#$%&_{}" else character
    name = unicodedata.name(character)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        letter = greek[2].replace("LAMDA", "LAMBDA").lower()
        symbol = sympy.Symbol(letter if greek[1] == "SMALL" else letter.title())
        return rf"\ensuremath{{{sympy.latex(symbol)}}}"
    form, *codes = unicodedata.decomposition(character).split() or [""]
    plain = "".join(_character(chr(int(code, 16))) for code in codes)
    if form in ("<sub>", "<super>"):
        return rf"\text{form[1:-1]}script{{{plain}}}"
    if form == "<fraction>":
        return plain
    raise LookupError(f"no LaTeX is known for {character!r}")
