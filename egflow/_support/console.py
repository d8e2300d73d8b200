"""Spelling out what a terminal would obey, and the symbols that its encoding lacks."""

import codecs
import io
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

_SPELLINGS = str.maketrans(
    {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "‖": "||", "·": "*", "×": "x"}
    | {"√": "sqrt", "∞": "inf", "∫": "int ", "′": "'", "…": "...", "²": "^2", "ᵀ": "^T"}
)

# C0 but for tabs and line ends, DEL, C1, and the characters that reorder the text after them.
_CONTROL = re.compile(r"(?!\r\n)[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# The controls that egflow means, each in a write of its own: a bold heading, and a bar's moves.
_BOLD, _PLAIN, _UP = "\x1b[1m", "\x1b[0m\n", "\x1b[A"


def visible(text: str) -> str:
    r"""The text with each control character as an escape, such as ``\x1b``."""
    return _CONTROL.sub(lambda control: ascii(control[0])[1:-1], text)


@contextmanager
def visible_controls() -> Iterator[None]:
    """Within the block, all that is printed is `visible`, whoever prints it."""
    with redirect_stdout(_VisibleStream(sys.stdout)), redirect_stderr(_VisibleStream(sys.stderr)):
        yield


class _VisibleStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if text.startswith(_BOLD) and text.endswith(_PLAIN):
            shown = _BOLD + visible(text[len(_BOLD) : -len(_PLAIN)]) + _PLAIN
        elif text.startswith("\r"):
            shown = "\r" + visible(text[1:])
        else:
            shown = visible(text) if text.replace(_UP, "") else text
        self._stream.write(shown)
        return len(text)

    def flush(self) -> None:
        self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # click would write to it directly
            raise AttributeError(name)
        return getattr(self._stream, name)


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
