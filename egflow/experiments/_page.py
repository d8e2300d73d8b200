"""The page that sets the paper's claims beside the measurements. It loads nothing else."""

import base64
import platform
from collections import Counter
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from egflow._support.files import atomic_write
from egflow.experiments._outcome import Context, Study, StudyResult, Verdict
from egflow.experiments._runner import protocol


def write_page(context: Context, done: dict[str, tuple[Study, StudyResult]]) -> Path:
    sections = [_section(context.folder, name, *pair) for name, pair in done.items()]
    counts = Counter(claim.verdict for _, outcome in done.values() for claim in outcome.claims)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = files("egflow.experiments").joinpath("_page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        sections=sections,
        counts={verdict: counts[verdict] for verdict in Verdict},
        context=context,
        protocol=protocol(context.seed),
        versions={name: version(name) for name in ("egflow", "numpy", "scikit-learn")},
        python=platform.python_version(),
    )
    destination = context.folder / "index.html"
    with atomic_write(destination) as draft:
        draft.write_text(page, encoding="utf-8")
    return destination


def _section(folder: Path, name: str, study: Study, outcome: StudyResult) -> dict[str, Any]:
    picture = (folder / f"{name}.png").read_bytes() if outcome.figure else b""
    counts = Counter(claim.verdict for claim in outcome.claims)
    return {
        "name": name,
        "study": study,
        "outcome": outcome,
        "picture": base64.b64encode(picture).decode(),
        "counts": [counts[verdict] for verdict in Verdict],
    }
