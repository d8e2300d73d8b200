"""The paper's real data: what its Table 2 prints, and which of the user's tables are these data."""

from typing import NamedTuple

import numpy as np

from egflow.experiments._cases import RandomSplits
from egflow.tables import Dataset

NAMES = (
    *("aspen fibres", "California housing", "U.K. black smoke", "Portuguese elections"),
    *("appliances' energy use", "protein structure", "superconductors", "English readability"),
    "Twitter popularity",
)


class Medians(NamedTuple):
    """One row of Table 2."""

    seconds: float
    r2: float
    size: int


class PaperData(NamedTuple):
    """A data set as the paper uses it, with its rows of Table 2 by method."""

    name: str
    n: int
    target: str
    predictors: tuple[str, ...]
    printed: dict[str, Medians]


_ASPEN = PaperData(
    "aspen fibres",
    25165,
    "Length",
    ("Curl", "KinkIndex", "NumberKink", "TotalKinkAngle", "Width"),
    {
        "descent": Medians(0.16, 0.49, 5),
        "momentum": Medians(0.11, 0.49, 5),
        "net": Medians(6.2, 0.49, 5),
        "coordinate": Medians(0.023, 0.48, 3),
    },
)
CALIFORNIA = PaperData(
    "California housing",
    20640,
    "MedHouseVal",
    (
        *("MedInc", "HouseAge", "AveRooms", "AveBedrms"),
        *("Population", "AveOccup", "Latitude", "Longitude"),
    ),
    {
        "descent": Medians(1.1, 0.60, 8),
        "momentum": Medians(0.62, 0.60, 8),
        "net": Medians(11, 0.60, 8),
        "coordinate": Medians(0.083, 0.57, 5),
    },
)
_BLACK_SMOKE = PaperData(
    "U.K. black smoke",
    45568,
    "bs",
    ("yday", "wday", "Tmin0", "Tmax0", "Tmean1", "Tmean2", "rainfall", "x", "y", "h"),
    {
        "descent": Medians(0.26, 0.14, 10),
        "momentum": Medians(0.20, 0.14, 10),
        "net": Medians(27, 0.14, 10),
        "coordinate": Medians(0.039, 0.13, 7),
    },
)
_PROTEIN = PaperData(
    "protein structure",
    45730,
    "RMSD",
    tuple(f"F{k}" for k in range(1, 10)),
    {
        "descent": Medians(1.3, 0.24, 7),
        "momentum": Medians(0.86, 0.26, 9),
        "net": Medians(120, 0.28, 9),
        "coordinate": Medians(0.11, 0.15, 2),
    },
)
_CENSUS = (
    *("median_income", "housing_median_age", "total_rooms", "total_bedrooms"),
    *("population", "households", "latitude", "longitude"),
)


def as_in_paper(data: Dataset) -> tuple[PaperData, RandomSplits] | None:
    """The paper's form of `data`, which is known by its number of rows and its columns' names."""
    data = _per_household(data)
    for paper in (_ASPEN, CALIFORNIA, _BLACK_SMOKE, _PROTEIN):
        has_predictors = set(paper.predictors) <= set(data.names)
        if has_predictors and (len(data.y), data.target) == (paper.n, paper.target):
            X = data.X.take([*map(data.names.index, paper.predictors)], axis=1)
            return paper, RandomSplits(f"{paper.name}, as in the paper", X, data.y)
    return None


def _per_household(data: Dataset) -> Dataset:
    """California's census totals in scikit-learn's form, and any other table as it is."""
    if not (set(_CENSUS) <= set(data.names) and data.target == "median_house_value"):
        return data
    income, age, rooms, bedrooms, people, homes, *place = data.X.T[
        [*map(data.names.index, _CENSUS)]
    ]
    if not homes.all():
        return data
    X = np.column_stack(
        [income, age, rooms / homes, bedrooms / homes, people, people / homes, *place]
    )
    return Dataset(X, data.y / 1e5, CALIFORNIA.predictors, CALIFORNIA.target, data.notes)
