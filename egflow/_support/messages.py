"""Messages that carry the parameters and columns they name as data.

An error or a warning whose argument is a `Message` reads as usual in Python. The command line
calls `render` on it, to show its own flags and column names instead.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self


class Parameter(NamedTuple):
    """A parameter by its Python name, with a value if the message speaks of one setting."""

    name: str
    value: object = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        if isinstance(self.value, str):
            return f'{self.name}="{self.value}"'
        return f"{self.name}={self.value:{'g' if isinstance(self.value, float) else ''}}"


class Column(NamedTuple):
    """A column of X by its position, with its name if X is a data frame."""

    position: int
    name: str | None = None

    def __str__(self) -> str:
        return f"column {self.position if self.name is None else self.name!r}"


class Message(str):
    """A `str.format` template, filled in. A field that is given no value names a parameter.

    A value may be a `Parameter`, a `Column`, another `Message` or anything that can be formatted.

    Examples
    --------
    >>> error = ValueError(Message("{lower_bounds} is NaN for {column}", column=Column(1)))
    >>> print(error)
    lower_bounds is NaN for column 1
    >>> render(error, lambda parameter: f"--{parameter.name}", lambda column: "'age'")
    "--lower_bounds is NaN for 'age'"
    """

    template: str
    fields: dict[str, object]

    def __new__(cls, template: str, /, **fields: object) -> Self:
        message = super().__new__(cls, template.format_map(_Fields(fields, str, str)))
        message.template, message.fields = template, fields
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, object]]:
        return (self.template,), self.fields


def render(
    problem: BaseException | str,
    parameter: Callable[[Parameter], str],
    column: Callable[[Column], str],
) -> str:
    """The text of an error, a warning or a message, with its parameters and columns reworded."""
    arguments = problem.args if isinstance(problem, BaseException) else (problem,)
    if len(arguments) == 1 and isinstance(message := arguments[0], Message):
        return message.template.format_map(_Fields(message.fields, parameter, column))
    return str(problem)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the first caller outside egflow."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("egflow."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass
class _Fields:
    """The mapping that `str.format_map` reads."""

    values: dict[str, object]
    parameter: Callable[[Parameter], str]
    column: Callable[[Column], str]

    def __getitem__(self, key: str) -> object:
        value = self.values.get(key, Parameter(key))
        if isinstance(value, Parameter):
            return self.parameter(value)
        if isinstance(value, Column):
            return self.column(value)
        return render(value, self.parameter, self.column) if isinstance(value, Message) else value
