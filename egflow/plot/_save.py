"""Writing a picture to a file."""

import os
import warnings
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from egflow._support.files import atomic_write

FORMATS = (".png", ".svg", ".pdf")


def check_format(destination: str | os.PathLike[str]) -> None:
    if Path(destination).suffix.lower() not in FORMATS:
        raise ValueError(f"cannot write {destination}: a picture must end in .png, .svg or .pdf")


def save(picture: Figure | Axes, destination: str | os.PathLike[str], *, dpi: float = 130) -> None:
    """Write a figure, or the figure of some axes, as PNG, SVG or PDF: whole or not at all.

    Examples
    --------
    >>> import egflow
    >>> import tempfile
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(egflow.plot.coefficients(egflow.elastic_flow(problem, 0.5)), f"{folder}/flow.svg")
    ...     os.listdir(folder)
    ['flow.svg']
    """
    check_format(destination)
    figure = picture.figure.figure
    with atomic_write(destination) as draft, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(draft, dpi=dpi)
    # matplotlib warns once for every letter that its font lacks.
    messages = (str(warning.message) for warning in caught)
    lacking = "the font lacks some letters of the names; set matplotlib's font.family to show them"
    for message in dict.fromkeys(lacking if "missing from" in text else text for text in messages):
        warnings.warn(message, stacklevel=2)
