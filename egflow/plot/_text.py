"""Text in a picture: a table's names stay literal, and the author's labels may hold mathematics."""

import re

from matplotlib import rcParams

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# pdflatex reads none of these as text.
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)) | {
    "‖": "Vert",
    "≤": "leq",
    "≥": "geq",
    "∞": "infty",
    "\\": "backslash",
    "~": "sim",
}
_LATEX = str.maketrans(
    {letter: rf"\ensuremath{{\{name}}}" for letter, name in _SYMBOLS.items()}
    | {letter: rf"\ensuremath{{_{digit}}}" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {letter: rf"\ensuremath{{{letter}}}" for letter in "<>|"}
    | {letter: rf"\{letter}" for letter in "#%&_{}"}
    | {"^": r"\^{}", "$": r"\textdollar{}"}  # matplotlib would strip the backslash of \$
)
_DOLLAR = re.compile(r"(?<!\\)\$")


def plain(name: object, limit: int = 24) -> str:
    """A user's text as one short line that neither matplotlib nor LaTeX will read as markup."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > limit:  # both ends matter in a name such as "column=level"
        text = f"{text[: (limit - 1) // 2]}…{text[-(limit // 2) :]}"
    return text.translate(_LATEX) if rcParams["text.usetex"] else text.replace("$", r"\$")


def as_latex(text: str) -> str:
    """LaTeX for what matplotlib shows of `text`: mathematics between dollars, the rest literal."""
    parts = _DOLLAR.split(text)
    if len(parts) % 2 == 0:  # an odd number of dollars is no mathematics
        parts = [text]
    parts[::2] = [part.replace(r"\$", "$").translate(_LATEX) for part in parts[::2]]
    return "$".join(parts)
