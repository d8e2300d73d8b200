"""From a row for each repetition to a row for each case and method."""

import pandas as pd

from egflow.experiments._methods import MAX_STEPS, STEP


def summarize(results: pd.DataFrame, metrics: list[str]) -> pd.DataFrame:
    """Medians and quartiles, indexed by case."""
    groups = results.groupby(["case", "method"], sort=False)
    columns = {"repetitions": groups.size(), "cut_short": groups["cut_short"].sum()}
    for metric in metrics:
        for name, quantile in [("median", 0.5), ("q1", 0.25), ("q3", 0.75)]:
            columns[f"{metric}_{name}"] = groups[metric].quantile(quantile)
    summary = pd.DataFrame(columns).reset_index("method")
    parts = summary["method"].str.partition("/")
    summary["method"] = parts[0]
    summary.insert(1, "stop", parts[2])
    return summary


def cut_short_notes(results: pd.DataFrame, subject: str = "") -> list[str]:
    count = results["cut_short"].sum()
    note = (
        f"{subject}In {count} of {len(results)} fits a path of descent ended early, because the "
        f"step {STEP} was unstable or {MAX_STEPS} steps did not suffice. The choice was among the "
        "points that the paths had reached."
    )
    return [note] if count else []
