"""Printing the paper's symbols on a stream whose encoding lacks them."""

import codecs
import io
import sys
import unicodedata

_SPELLINGS = str.maketrans(
    {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "‖": "||", "·": "*", "×": "x"}
    | {"√": "sqrt", "∞": "inf", "∫": "int ", "′": "'", "…": "...", "²": "^2", "ᵀ": "^T"}
)


def spell_what_cannot_be_printed() -> None:
    """From now on, where need be, α is printed as ``alpha``, ≤ as ``<=`` and 中 as an escape."""
    codecs.register_error("egflow.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="egflow.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(_SPELLINGS)
    text = "".join(map(_greek_name, unicodedata.normalize("NFKC", text)))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _greek_name(character: str) -> str:
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", size, "LETTER", name]:
            return name.title() if size == "CAPITAL" else name.lower()
    return character
