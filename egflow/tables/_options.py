"""What the user can say about a file. It loads no reader, so commands can start quickly."""

from dataclasses import dataclass

DECIMALS = (".", ",")  # the decimal separators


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
        The decimal separator; the other of the two then separates thousands.
    sheet : str, optional
        The sheet of a workbook.
    na : tuple of str
        Markers of an empty cell in every column, such as ``"-"``, ``"-999"`` or ``"NA"``.
    header : bool, default True
        False if no row names the columns. They are then called ``x1``, ``x2`` and so on.
    default_na : bool, default True
        False if the usual markers, such as ``NA`` and ``?``, are values unless they are in `na`.

    Examples
    --------
    >>> ReadOptions(separator=";", decimal=",")
    ReadOptions(encoding=None, separator=';', decimal=',', sheet=None, na=(), header=True, ...)
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na: tuple[str, ...] = ()
    header: bool = True
    default_na: bool = True

    def __post_init__(self) -> None:
        given: object = self.na
        markers = [given] if isinstance(given, str) else self.na  # a lone one is not its letters
        object.__setattr__(self, "na", tuple(map(str, markers)))
        if self.decimal not in (None, *DECIMALS):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise ValueError(f"separator must be one character, not {self.separator!r}")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {self.encoding!r}; try one like cp1252") from None
