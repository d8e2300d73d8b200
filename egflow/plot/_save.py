"""Writing a picture to a file."""

import os
import shutil
import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist, getp, setp
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, Formatter, FuncFormatter

from egflow._support.files import atomic_write, check_destination
from egflow.plot._style import setting
from egflow.plot._text import as_latex

FORMATS = (".png", ".svg", ".pdf", ".eps", ".pgf")


def check_format(destination: str | os.PathLike[str]) -> None:
    if Path(destination).suffix.lower() not in FORMATS:
        raise ValueError(f"cannot write {destination}: a picture must end in {', '.join(FORMATS)}")


def save(
    picture: Figure | Axes, destination: str | os.PathLike[str], *, dpi: float | None = None
) -> None:
    """Write a figure, or the figure of some axes, as PNG, SVG, PDF, EPS or PGF.

    The file is written whole or not at all. `dpi` is by default ``savefig.dpi`` of rcParams, if
    that is set, and else 130. EPS has no transparency, so translucent colours become pale ones.
    PGF needs LaTeX; its text is escaped outside ``$…$``, so that it reads as in the other formats.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(egflow.plot.coefficients(egflow.elastic_flow(problem, 0.5)), f"{folder}/flow.svg")
    ...     os.listdir(folder)
    ['flow.svg']
    """
    check_format(destination)
    check_destination(destination)
    write = {".eps": _write_eps, ".pgf": _write_pgf}.get(Path(destination).suffix.lower(), _write)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write(picture.figure.figure, Path(destination), dpi or setting("savefig.dpi", 130))
    # matplotlib warns once for every letter that its font lacks.
    messages = (str(warning.message) for warning in caught)
    lacking = "the font lacks some letters of the names; set matplotlib's font.family to show them"
    for message in dict.fromkeys(lacking if "missing from" in text else text for text in messages):
        warnings.warn(message, stacklevel=2)


def _write(figure: Figure, destination: Path, dpi: float) -> None:
    with atomic_write(destination) as draft:
        figure.savefig(draft, dpi=dpi, format=destination.suffix[1:].lower())


def _write_eps(figure: Figure, destination: Path, dpi: float) -> None:
    with ExitStack() as undo:
        for artist in figure.findobj(lambda a: isinstance(a, Line2D | Patch | Collection)):
            _make_opaque(artist, undo)
        _write(figure, destination, dpi)


def _make_opaque(artist: Artist, undo: ExitStack) -> None:
    """Blend the artist's colours with the background, until `undo` closes."""
    if artist.get_rasterized():  # an image would hide what lies under it
        _change(artist, undo, rasterized=False)
    opacity = artist.get_alpha()
    if not isinstance(opacity, float) or not 0 < opacity < 1:
        return
    background = to_rgba_array(getp(artist.axes or artist.figure, "facecolor"))
    blended = {}
    for key in ["color"] if isinstance(artist, Line2D) else ["facecolor", "edgecolor"]:
        colors = to_rgba_array(getp(artist, key))
        if colors[:, 3].any():
            colors = (opacity * colors + (1 - opacity) * background)[:, :3].clip(0, 1)
            blended[key] = colors if isinstance(artist, Collection) else tuple(colors[0])
    _change(artist, undo, alpha=None, **blended)


def _write_pgf(figure: Figure, destination: Path, dpi: float) -> None:
    from matplotlib.backends.backend_pgf import LatexError

    with ExitStack() as undo:
        undo.enter_context(matplotlib.rc_context({"pgf.texsystem": _tex_system(destination)}))
        _escape_text(figure, undo)
        # A PGF file refers to its images by its own name, so the draft must have that name.
        folder = Path(undo.enter_context(tempfile.TemporaryDirectory()))
        source = folder / destination.name
        try:
            figure.savefig(source, dpi=dpi, backend="pgf")
        except (LatexError, ValueError) as error:
            lines = str(error).splitlines()
            cause = next((line.strip("*! ") for line in lines if "! " in line[:3]), lines[0])
            raise ValueError(f"cannot write {destination}, since LaTeX fails: {cause}") from error
        # Logarithmic axes use this command, which the including document does not know.
        source.write_bytes(b"\\providecommand{\\mathdefault}[1]{#1}%\n" + source.read_bytes())
        for file in folder.iterdir():
            draft = undo.enter_context(atomic_write(destination.with_name(file.name)))
            shutil.copyfile(file, draft)


def _tex_system(destination: Path) -> str:
    """The program that rcParams names; if it names none, pdflatex may replace the default."""
    candidates = [matplotlib.rcParams["pgf.texsystem"], setting("pgf.texsystem", "pdflatex")]
    for program in filter(shutil.which, candidates):
        return str(program)
    raise ValueError(
        f"cannot write {destination}: PGF needs LaTeX to measure its text, and "
        f"{' or '.join(dict.fromkeys(candidates))} was not found. Install it, or save as PDF."
    )


def _escape_text(figure: Figure, undo: ExitStack) -> None:
    """Turn the figure's text into LaTeX, until `undo` closes."""
    for text in set(figure.findobj(Text)):
        if not text.get_usetex():
            _change(text, undo, text=as_latex(text.get_text()))
    for axis in figure.findobj(Axis):  # tick labels are written anew at each drawing
        formatter = axis.get_major_formatter()
        if isinstance(formatter, FixedFormatter | FuncFormatter) and not axis.label.get_usetex():
            _change(axis, undo, major_formatter=FuncFormatter(partial(_latex_tick, formatter)))


def _latex_tick(formatter: Formatter, value: float, position: int) -> str:
    return as_latex(str(formatter(value, position)))


def _change(artist: Artist, undo: ExitStack, **properties: Any) -> None:
    undo.callback(setp, artist, **{key: getp(artist, key) for key in properties})
    setp(artist, **properties)
