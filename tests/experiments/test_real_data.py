"""The paper's data sets are recognised, and their rows stand beside those of its Table 2."""

import numpy as np
import pandas as pd
import pytest

from egflow.experiments import reproduce
from egflow.tables import Dataset, read_table
from tests.support import shared_file

METHODS = ["descent", "momentum", "net", "coordinate"]
ASPEN = ("Curl", "KinkIndex", "NumberKink", "TotalKinkAngle", "Width")


def run(data, folder, reps):
    result = reproduce(["real-data"], folder, reps=reps, tables={"given": data})
    return pd.read_csv(folder / "real-data.csv").fillna({"stop": ""}), result


def under(rule, numbers):
    """The paper's four methods on the first data set."""
    first = numbers[numbers["data"] == numbers["data"][0]]
    return first[first["stop"].isin([rule, ""])].set_index("method").loc[METHODS]


@pytest.mark.parametrize(
    ("file", "target", "p", "r2"),
    [
        ("aspen_fibres.csv.gz", "Length", 5, [0.49, 0.49, 0.49, 0.48]),
        ("black_smoke.csv.gz", "bs", 10, [0.14, 0.14, 0.14, 0.13]),
    ],
)
def test_the_gradient_rule_gives_the_papers_r2(file, target, p, r2, tmp_path):
    numbers, _ = run(read_table(shared_file(f"data/{file}"), target), tmp_path, reps=9)
    rows = under("gradient", numbers)
    assert (set(rows["p"]), rows["r2_paper"].tolist()) == ({p}, r2)
    assert rows["r2_median"].tolist() == pytest.approx(r2, abs=0.02)


def test_california_housing_has_the_papers_r2_in_either_form(tmp_path):
    census = read_table(shared_file("data/california_housing.csv"), "median_house_value")
    table = pd.DataFrame(census.X, columns=census.names)
    columns = {
        "MedInc": table.median_income,
        "HouseAge": table.housing_median_age,
        "AveRooms": table.total_rooms / table.households,
        "AveBedrms": table.total_bedrooms / table.households,
        "Population": table.population,
        "AveOccup": table.population / table.households,
        "Latitude": table.latitude,
        "Longitude": table.longitude,
    }
    X = np.column_stack(list(columns.values()))
    per_household = Dataset(X, census.y / 1e5, tuple(columns), "MedHouseVal", ())
    rows = under("gradient", run(per_household, tmp_path / "a", reps=9)[0])
    assert rows["r2_paper"].tolist() == [0.60, 0.60, 0.60, 0.57]
    assert rows["r2_median"].tolist() == pytest.approx(rows["r2_paper"].tolist(), abs=0.02)
    one, other = (
        under("gradient", run(data, tmp_path / folder, reps=1)[0])["r2_median"].tolist()
        for data, folder in [(per_household, "a"), (census, "b")]
    )
    assert one == pytest.approx(other)


def test_on_protein_only_the_gradient_rule_leaves_descent_behind(tmp_path):
    data = read_table(shared_file("data/protein.csv.gz"), "RMSD")
    numbers, result = run(data, tmp_path, reps=9)
    gradient, loss = under("gradient", numbers), under("loss", numbers)
    assert gradient["r2_median"].tolist() == pytest.approx([0.24, 0.26, 0.28, 0.15], abs=0.015)
    assert gradient["size_median"].tolist() == gradient["size_paper"].tolist() == [7, 9, 9, 2]
    assert loss["r2_median"].tolist() == pytest.approx([0.28] * 4, abs=0.015)
    claim = result.claims["real-data"][0]
    assert claim.statement.startswith("On protein structure, stopping on the loss, R² is 0.24")
    assert claim.verdict == "not reproduced"


@pytest.mark.parametrize(
    ("n", "names", "target", "has_printed_values"),
    [
        (25165, ASPEN, "Length", {"given": True}),
        (25165, ("id", *ASPEN), "Length", {"aspen fibres, as in the paper": True, "given": False}),
        (25165, ASPEN[1:], "Length", {"given": False}),
        (25165, ASPEN, "y", {"given": False}),
        (100, ASPEN, "Length", {"given": False}),
    ],
)
def test_only_the_papers_rows_and_columns_get_its_values(
    n, names, target, has_printed_values, tmp_path
):
    X = np.random.default_rng(0).standard_normal((n, len(names)))
    numbers, result = run(Dataset(X, X[:, -1] / 10, names, target, ()), tmp_path, reps=1)
    printed = numbers.reindex(columns=["r2_paper"])["r2_paper"].notna()
    assert printed.groupby(numbers["data"]).any().to_dict() == has_printed_values
    page, recognised = result.page.read_text(encoding="utf-8"), any(has_printed_values.values())
    assert ("; paper 0.49" in page) == recognised
    assert ("were not run: aspen fibres" in page) != recognised
