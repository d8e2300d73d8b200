"""The table of real data, on the tables that the user names."""

import numpy as np
import pandas as pd

from egflow.experiments._cases import RandomSplits
from egflow.experiments._contrasts import Estimate, estimate, joint_claim
from egflow.experiments._methods import LABELS, STOP_RULES, method_key, method_keys
from egflow.experiments._outcome import Claim, Context, StudyResult
from egflow.experiments._simulation_claims import speed_claim
from egflow.experiments._summary import cut_short_notes, summarize
from egflow.tables import Dataset

MIN_ROWS = 20  # leaves two rows each for validation and testing

_PAPER_DATA = (
    *("aspen fibres", "California housing", "U.K. black smoke", "Portuguese elections"),
    *("appliances' energy use", "protein structure", "superconductors", "English readability"),
    "Twitter popularity",
)
_PAPER_R2 = {"descent": 0.60, "momentum": 0.60, "net": 0.60, "coordinate": 0.57}
_CALIFORNIA = "California housing, as in the paper"
_CENSUS = (
    *("median_income", "housing_median_age", "total_rooms", "total_bedrooms"),
    *("population", "households", "latitude", "longitude"),
)
_PER_HOUSEHOLD = (
    *("MedInc", "HouseAge", "AveRooms", "AveBedrms"),
    *("Population", "AveOccup", "Latitude", "Longitude"),
)
_COLUMNS = {"seconds": "CPU seconds", "r2": "test R²", "size": "model size"}


def real_data(context: Context) -> StudyResult:
    tables = context.tables or {"diabetes": _diabetes()}
    cases = [RandomSplits(name, data.X, data.y) for name, data in tables.items()]
    notes = [f"{name}: {note}" for name, data in tables.items() for note in data.notes]
    california = next(filter(None, map(_as_in_paper, tables.values())), None)
    if california:
        cases.insert(0, california)
        notes.append(
            "The authors' script takes California housing as scikit-learn gives it: eight columns, "
            "with rooms, bedrooms and occupants per household, and the value in $100,000. The "
            "first rows of the table put the data in that form."
        )
    summaries, claims = [], []
    for case in cases:
        results = context.results("real-data", [case], method_keys(STOP_RULES))
        summary = summarize(results, list(_COLUMNS))
        about = pd.DataFrame(
            {"data": case.name, "n": len(case.y), "p": case.X.shape[1]}, [case.key]
        )
        summaries.append(about.join(summary))
        notes += cut_short_notes(results, f"{case.name}: ")
        if case is california:
            claims += [_california_claim(results, stop) for stop in STOP_RULES]
            claims.append(speed_claim(results, context.stop))
        claims.append(_similar_claim(case.name, results, context.stop))
    missing = [name for name in _PAPER_DATA if not (california and name == "California housing")]
    notes.insert(0, f"Of the paper's nine data sets, these were not run: {', '.join(missing)}.")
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


def _as_in_paper(data: Dataset) -> RandomSplits | None:
    """California housing in scikit-learn's form, if `data` is that table in either common form."""
    if len(data.y) != 20640:
        return None
    if data.names == _PER_HOUSEHOLD and data.target == "MedHouseVal":
        return RandomSplits(_CALIFORNIA, data.X, data.y)
    if not (set(_CENSUS) <= set(data.names) and data.target == "median_house_value"):
        return None
    income, age, rooms, bedrooms, people, homes, *place = data.X.T[
        [*map(data.names.index, _CENSUS)]
    ]
    X = np.column_stack(
        [income, age, rooms / homes, bedrooms / homes, people, people / homes, *place]
    )
    return RandomSplits(_CALIFORNIA, X, data.y / 1e5)


def _median(name: str, values: pd.Series) -> Estimate:
    sample = values.dropna().to_numpy()
    if not len(sample):
        return Estimate(name, np.nan, -np.inf, np.inf)
    # A bootstrap of one median needs more repetitions than one that averages over many cases.
    drawn = np.random.default_rng(0).choice(sample, (400 if len(sample) > 5 else 0, len(sample)))
    return estimate(name, np.append(np.median(sample), np.median(drawn, axis=1)))


def _california_claim(results: pd.DataFrame, stop: str) -> Claim:
    r2 = results.pivot(index="repetition", columns="method", values="r2")
    return joint_claim(
        f"On California housing, stopping on the {stop}, R² is 0.60 for descent and the elastic "
        "net and 0.57 for coordinate descent.",
        "Each median is within 0.015 of the paper's, which has two decimals.",
        [
            _median(LABELS[name], r2[method_key(name, stop)]).within(paper - 0.015, paper + 0.015)
            for name, paper in _PAPER_R2.items()
        ],
    )


def _similar_claim(name: str, results: pd.DataFrame, stop: str) -> Claim:
    r2 = results.pivot(index="repetition", columns="method", values="r2")
    return joint_claim(
        f"{name}: descent and the elastic net predict about equally well.",
        "The median difference in test R² is less than 0.05; the paper's table has up to 0.04.",
        [_median("descent minus net", r2[f"descent/{stop}"] - r2["net"]).within(-0.05, 0.05)],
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
        rows.append(cells)
    return pd.DataFrame(rows)
