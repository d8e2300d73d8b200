"""Formulas as one line of text or as LaTeX, and prose as LaTeX."""

import re
import unicodedata
from typing import Any

import sympy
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
        name = symbol.name.replace(r"\Delta ", "Δ").replace(r"\|", "‖").replace("\\", "")
        name = re.sub("[a-zA-Z]+", lambda word: pretty_symbol(word[0]), re.sub("[{}]", "", name))
        return re.sub(r"_(\d+)", lambda digits: pretty_symbol(f"x_{digits[1]}")[1:], name)

    _print_MatrixSymbol = _print_Symbol

    def _print_MatrixBase(self, matrix: Any) -> str:
        return f"[{'; '.join(', '.join(map(self._print, row)) for row in matrix.tolist())}]"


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
