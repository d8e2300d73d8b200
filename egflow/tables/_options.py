"""What the user can say about a file. It loads no reader, so commands can start quickly."""

from dataclasses import dataclass

MARKS = (".", ",")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settings for a file that does not speak for itself. Each is detected when None.

    Attributes
    ----------
    encoding : str, optional
        The name of a Python codec, such as ``"cp1250"``.
    separator : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark; the other of the two then separates thousands.
    sheet : str, optional
        The sheet of a workbook.

    Examples
    --------
    >>> ReadOptions(separator=";", decimal=",")
    ReadOptions(encoding=None, separator=';', decimal=',', sheet=None)
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *MARKS):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise ValueError(f"separator must be one character, not {self.separator!r}")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {self.encoding!r}; try one like cp1252") from None
