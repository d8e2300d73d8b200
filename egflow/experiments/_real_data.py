"""The table of real data, on the tables that the user names."""

import numpy as np
import pandas as pd

from egflow.experiments import _paper_data
from egflow.experiments._cases import RandomSplits
from egflow.experiments._contrasts import Estimate, estimate, joint_claim
from egflow.experiments._methods import LABELS, STOP_RULES, method_key, method_keys
from egflow.experiments._outcome import Claim, Context, StudyResult
from egflow.experiments._paper_data import PaperData
from egflow.experiments._simulation_claims import speed_claim
from egflow.experiments._summary import cut_short_notes, summarize
from egflow.tables import Dataset

MIN_ROWS = 20  # leaves two rows each for validation and testing

# The paper's rounding to two decimals, and 0.01 for the sampling error of a median.
_R2_MARGIN = 0.015
_COLUMNS = {"seconds": "CPU seconds", "r2": "test R²", "size": "model size"}


def real_data(context: Context) -> StudyResult:
    tables = context.tables or {"diabetes": _diabetes()}
    cases = _cases(tables)
    found = {paper.name for _, paper in cases if paper}
    missing = ", ".join(name for name in _paper_data.NAMES if name not in found)
    notes = [f"Of the paper's nine data sets, these were not run: {missing}."]
    notes += [f"{name}: {note}" for name, data in tables.items() for note in data.notes]
    if _paper_data.CALIFORNIA.name in found:
        notes.append(
            "The authors' script takes California housing as scikit-learn gives it: eight columns, "
            "with rooms, bedrooms and occupants per household, and the value in $100,000. The "
            "rows that have the paper's values beside them use that form."
        )
    summaries, claims = [], []
    for case, paper in cases:
        results = context.results("real-data", [case], method_keys(STOP_RULES))
        about = pd.DataFrame(
            {"data": case.name, "n": len(case.y), "p": case.X.shape[1]}, [case.key]
        )
        summary = about.join(summarize(results, list(_COLUMNS)))
        notes += cut_short_notes(results, f"{case.name}: ")
        if paper:
            printed = pd.DataFrame(paper.printed.values(), list(paper.printed))
            summary = summary.join(printed.add_suffix("_paper"), on="method")
            claims += [_r2_claim(paper, results, stop) for stop in STOP_RULES]
            speed = speed_claim(results, context.stop)
            statement = f"{speed.statement[:-1]} on {paper.name}, stopping on the {context.stop}."
            claims.append(speed._replace(statement=statement))
        summaries.append(summary)
        claims.append(_similar_claim(case.name, results, context.stop))
    notes.append(
        "The protocol standardises X and only centres y. Its step and its range of λ suit a target "
        "that varies by some units or tens: in far larger units the elastic net and coordinate "
        "descent end too early. egflow's estimators do not depend on units."
    )
    numbers = pd.concat(summaries)
    return StudyResult(numbers, claims, table=_for_reading(numbers), notes=notes)


def _diabetes() -> Dataset:
    from sklearn.datasets import load_diabetes

    data = load_diabetes()
    return Dataset(data.data, data.target, tuple(data.feature_names), "target", ())


def _cases(tables: dict[str, Dataset]) -> list[tuple[RandomSplits, PaperData | None]]:
    """Each table, preceded by the paper's form of it if that differs."""
    cases: list[tuple[RandomSplits, PaperData | None]] = []
    for name, data in tables.items():
        given = RandomSplits(name, data.X, data.y)
        paper, form = _paper_data.as_in_paper(data) or (None, given)
        if form.key == given.key:
            cases.append((given, paper))
        else:
            cases += [(form, paper), (given, None)]
    return cases


def _median(name: str, values: pd.Series) -> Estimate:
    sample = values.dropna().to_numpy()
    if not len(sample):
        return Estimate(name, np.nan, -np.inf, np.inf)
    # A bootstrap of one median needs more repetitions than one that averages over many cases.
    drawn = np.random.default_rng(0).choice(sample, (400 if len(sample) > 5 else 0, len(sample)))
    return estimate(name, np.append(np.median(sample), np.median(drawn, axis=1)))


def _r2_claim(paper: PaperData, results: pd.DataFrame, stop: str) -> Claim:
    r2 = results.pivot(index="repetition", columns="method", values="r2")
    printed = ", ".join(f"{row.r2:.2f} for {LABELS[name]}" for name, row in paper.printed.items())
    return joint_claim(
        f"On {paper.name}, stopping on the {stop}, R² is {printed}.",
        f"Each median is within {_R2_MARGIN} of the paper's, which has two decimals.",
        [
            _median(LABELS[name], r2[method_key(name, stop)]).within(
                row.r2 - _R2_MARGIN, row.r2 + _R2_MARGIN
            )
            for name, row in paper.printed.items()
        ],
    )


def _similar_claim(name: str, results: pd.DataFrame, stop: str) -> Claim:
    r2 = results.pivot(index="repetition", columns="method", values="r2")
    difference = _median(
        f"descent, stopping on the {stop}, minus net", r2[f"descent/{stop}"] - r2["net"]
    )
    return joint_claim(
        f"{name}: descent and the elastic net predict about equally well.",
        "The median difference in test R² is less than 0.05; the paper's table has up to 0.04.",
        [difference.within(-0.05, 0.05)],
    )


def _for_reading(numbers: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in numbers.to_dict("records"):
        cells = {
            "data": f"{row['data']} ({row['n']} × {row['p']})",
            "method": LABELS[row["method"]],
        }
        cells["stops on"] = row["stop"]
        for metric, header in _COLUMNS.items():
            form = {"seconds": ".2g", "r2": ".3f", "size": "g"}[metric]
            median, low, high = (format(row[f"{metric}_{q}"], form) for q in ("median", "q1", "q3"))
            cells[header] = f"{median} ({low}, {high})"
            if pd.notna(printed := row.get(f"{metric}_paper")):
                cells[header] += f"; paper {printed:{'.2f' if metric == 'r2' else 'g'}}"
        rows.append(cells)
    return pd.DataFrame(rows)
