"""The short tables as which results show themselves in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from egflow._support.arrays import Floats

_MAX_ROWS, _MAX_COEFFICIENTS = 12, 6  # so that the output of a cell fits on a screen
# Notebooks typeset whatever stands between two dollar signs, unless it is in such an element.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
_CAPTION = "caption-side: top; text-align: left; white-space: nowrap"


def html_table(
    caption: str,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    max_rows: int = _MAX_ROWS,
) -> str:
    """A table in which every cell stays text. A long one keeps its first and its last rows."""
    if len(rows) > max_rows:
        kept = max_rows // 2
        gap = f'<tr><td colspan="{len(rows[0])}">… {len(rows) - 2 * kept} more</td></tr>'
        body = [*map(_row, rows[:kept]), gap, *map(_row, rows[len(rows) - kept :])]
    else:
        body = list(map(_row, rows))
    head = f"<thead>{_row(header, 'th')}</thead>" if header else ""
    return (
        f'<table class="{_NO_MATH}"><caption style="{_CAPTION}">{escape(caption)}</caption>'
        f"{head}<tbody>{''.join(body)}</tbody></table>"
    )


def html_path(label: str, facts: Mapping[str, object], names: Sequence[str], end: Floats) -> str:
    """A line of `facts` about a path, and the largest of the coefficients at its `end`."""
    count = np.count_nonzero(end)
    header, row = [*facts, "non-zero"], [*facts.values(), f"{count} of {len(end)}"]
    summary = html_table(label[0].upper() + label[1:], header, [row])
    if not count:
        return summary
    largest = np.argsort(-np.abs(end), kind="stable")[: min(count, _MAX_COEFFICIENTS)]
    caption = f"{'Coefficients' if len(largest) == count else 'Largest coefficients'} at the end"
    return summary + html_table(caption, [names[d] for d in largest], [end[largest].tolist()])


def html_notes(notes: Sequence[str]) -> str:
    return "".join(f'<p class="{_NO_MATH}">Note: {escape(note)}</p>' for note in notes)


def latex_lines(environment: str, lines: Sequence[str], columns: str = "") -> str:
    """Displayed mathematics. Like a table, a long one keeps its first and its last lines."""
    if len(lines) > _MAX_ROWS:
        lines = [*lines[: _MAX_ROWS // 2], r"\vdots", *lines[-(_MAX_ROWS // 2) :]]
    body = r" \\[1ex] ".join(lines)
    return rf"$$\begin{{{environment}}}{columns} {body} \end{{{environment}}}$$"


def _row(cells: Sequence[object], tag: str = "td") -> str:
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
