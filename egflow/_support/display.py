"""The short tables as which results show themselves in a notebook."""

from collections.abc import Sequence
from html import escape

_MOST_ROWS = 12
# Notebooks typeset whatever stands between two dollar signs, unless it is in such an element.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


def html_table(
    caption: str,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    most_rows: int = _MOST_ROWS,
) -> str:
    """A table in which every cell stays text. A long one keeps its first and its last rows."""
    if len(rows) > most_rows:
        kept = most_rows // 2
        gap = f'<tr><td colspan="{len(rows[0])}">… {len(rows) - 2 * kept} more</td></tr>'
        body = [*map(_row, rows[:kept]), gap, *map(_row, rows[len(rows) - kept :])]
    else:
        body = list(map(_row, rows))
    head = f"<thead>{_row(header, 'th')}</thead>" if header else ""
    return (
        f'<table class="{_NO_MATH}"><caption>{escape(caption)}</caption>'
        f"{head}<tbody>{''.join(body)}</tbody></table>"
    )


def _row(cells: Sequence[object], tag: str = "td") -> str:
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
