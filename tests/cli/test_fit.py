import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.model_selection import LeaveOneOut

from egflow import ElasticGradientRegressorCV
from egflow.cli import main
from egflow.tables import load_model, read_table
from tests.support import shared_file

QUICK = ("--alpha", "0.5", "--folds", "3")


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["fit", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def fitted(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def frame(rng):
    n = 600
    return pd.DataFrame(
        {
            "dose": rng.normal(50, 10, n),
            "noise": rng.normal(0, 1000, n),
            "site": rng.choice(["north", "south"], n),
        }
    )


def signal(frame):
    return 0.05 * (frame["dose"] - 50) + 1.0 * (frame["site"] == "south")


def table(frame, y):
    frame.assign(y=y).to_csv("table.csv", index=False)
    return "table.csv", "--target", "y"


def assert_recovered(result, tolerance):
    assert result["coefficients"]["dose"] == pytest.approx(0.05, rel=tolerance)
    assert result["coefficients"]["site=south"] == pytest.approx(1.0, rel=tolerance)


def test_without_a_file_it_prints_a_model_of_diabetes():
    result, printed = fitted(), run().stdout
    assert 0.45 < result["cv_score"] < 0.53
    assert f"alpha = {result['alpha']:g}, t = {result['t']:.4g}" in printed
    assert f"R^2: {result['cv_score']:.4g}" in printed
    assert ["bmi", f"{result['coefficients']['bmi']:.6g}"] in map(str.split, printed.splitlines())


def test_reading_in_chunks_gives_the_model_of_the_whole_table(frame, rng, monkeypatch):
    frame = frame[:30].copy()  # with a fold for each row, the seed does not matter
    frame.loc[::7, "noise"] = np.nan
    arguments = table(frame, signal(frame) + rng.normal(0, 0.3, len(frame)))
    data = read_table("table.csv", "y")
    expected = ElasticGradientRegressorCV(alphas=[0.5], cv=LeaveOneOut(), rule="1se")
    expected.fit(data.X, data.y)

    monkeypatch.setattr("egflow.tables.io._source._CHUNK_CELLS", 1)
    monkeypatch.setattr("egflow.tables.io._source._MIN_CHUNK_ROWS", 7)
    monkeypatch.setattr(
        "egflow.tables.schema._training.MAX_CELLS", 50
    )  # so it cannot be held whole
    result = fitted(*arguments, "--alpha=0.5", "--folds=30", "--rule=1se", "--out", "model.json")
    assert list(result["coefficients"].values()) == pytest.approx(expected.coef_, rel=1e-7)
    assert result["cv_score"] == pytest.approx(expected.cv_score_, rel=1e-7)
    complete = frame["noise"].notna()
    predictions = load_model("model.json").predict(frame[complete])
    assert predictions == pytest.approx(expected.predict(data.X[complete]), abs=1e-6)
    assert "Use fewer rows" in run(*arguments, "--family", "huber", status=2).stderr


def test_huber_ignores_wild_rows(frame, rng):
    y = signal(frame) + rng.normal(0, 0.1, len(frame))
    y[::40] += 50
    assert_recovered(fitted(*table(frame, y), "--family", "huber", *QUICK), 0.1)


def test_an_exposure_is_an_offset_by_its_logarithm(frame, rng):
    years = rng.uniform(1, 20, len(frame))
    counts = rng.poisson(years * np.exp(signal(frame)))
    poisson = ("--family", "poisson", *QUICK)
    exposed = fitted(*table(frame.assign(span=years), counts), *poisson, "--exposure", "span")
    offset = fitted(*table(frame.assign(span=np.log(years)), counts), *poisson, "--offset", "span")
    assert_recovered(exposed, 0.1)
    assert exposed["intercept"] == pytest.approx(-2.5, abs=0.2)
    assert offset["coefficients"] == pytest.approx(exposed["coefficients"], rel=1e-6)


def test_an_exposure_given_as_an_offset_is_pointed_out(frame):
    arguments = table(frame.assign(span=frame.index % 17), frame.index % 3)
    assert "--exposure" in run(*arguments, "--family", "poisson", "--offset", "span", *QUICK).stderr


def test_two_words_make_a_logistic_model(frame, rng):
    y = np.where(signal(frame) > rng.logistic(size=len(frame)), "yes", "no")
    result = fitted(*table(frame, y), *QUICK, "--out", "model.json")
    assert (result["family"], result["classes"]) == ("logistic", ["no", "yes"])
    assert_recovered(result, 0.4)
    shares = load_model("model.json").predict_proba(frame).mean(axis=0)
    assert shares[1] == pytest.approx(np.mean(y == "yes"), abs=0.01)


def test_more_words_make_a_multinomial_model(frame, rng):
    y = pd.cut(
        frame["dose"] + rng.normal(0, 5, len(frame)), [0, 45, 55, 99], labels=["lo", "mid", "hi"]
    )
    result = fitted(*table(frame, y), *QUICK, "--out", "model.json")
    slopes = result["coefficients"]["dose"]
    assert slopes["lo"] < slopes["mid"] < slopes["hi"]
    assert np.mean(load_model("model.json").predict(frame) == y) > 0.65


def test_zeros_and_ones_are_classes_only_on_request(frame, rng):
    arguments = table(frame, (signal(frame) > rng.logistic(size=len(frame))).astype(float))
    assert "--family logistic" in run(*arguments, *QUICK).stderr
    assert fitted(*arguments, "--family", "binomial", *QUICK)["classes"] == ["0", "1"]


def test_columns_can_be_forced_in_limited_and_refitted(frame, rng):
    y = signal(frame) + rng.normal(size=len(frame))
    options = ("--include", "NOISE", "--max-features", 2, "--refit", "--solver", "flow")
    chosen = {k: v for k, v in fitted(*table(frame, y), *options)["coefficients"].items() if v}
    assert len(chosen) == 2
    assert "noise" in chosen
    X = pd.get_dummies(frame, prefix_sep="=", dtype=float)[list(chosen)].assign(one=1.0)
    assert list(chosen.values()) == pytest.approx(np.linalg.lstsq(X, y)[0][:2], rel=1e-6)


def test_a_table_wider_than_tall_is_fitted(rng):
    wide = pd.DataFrame(rng.normal(size=(30, 60))).add_prefix("x")
    coefficients = fitted(*table(wide, 3 * wide["x7"] + rng.normal(0, 0.3, 30)))["coefficients"]
    assert max(coefficients, key=coefficients.get) == "x7"


def test_the_plot_keeps_names_as_text(frame):
    y = signal(frame)
    run(*table(frame.rename(columns={"dose": r"$\oops{$"}), y), *QUICK, "--plot", "figure.svg")
    with open("figure.svg", encoding="utf-8") as figure:
        assert r"\oops{" in figure.read()


def test_california_housing_reports_its_empty_cells():
    result = fitted(shared_file("data/california_housing.csv"), "--target", "median_house_value")
    assert result["cv_score"] == pytest.approx(0.645, abs=0.01)
    assert "Filled 207 empty cells" in result["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--target"),
        ("--target dos", "Did you mean 'dose'"),
        ("--target y --family poisson", "counts, but 'y' has -1 on line 3"),
        ("--target y --family logistic", "two classes, but 'y' has 3"),
        ("--target y --family multinomial", "fewer of '-1'"),
        ("--target site --family huber", "holds text"),
        ("--target y --offset dose", "need --family poisson"),
        ("--target y --folds 20", "10 rows cannot be split into 20 folds"),
        ("--target y --include y", "'y' is not a predictor"),
        ("--target y --family huber --solver flow", "gaussian"),
        ("--target y --out table.csv", "an input of this command"),
        ("--target y --out absent/model.json", "folder does not exist"),
        ("--target y --out same.png --plot same.png", "same file"),
        ("--target y --plot figure.bmp", "must end in .png"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(frame, tmp_path, arguments, message):
    table(frame[:10], [2, -1, 0, 2, 0, 2, 0, 2, 0, 2])
    before = (tmp_path / "table.csv").read_bytes()
    assert message in run("table.csv", *arguments.split(), status=2).stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_an_interrupt_while_saving_keeps_the_old_model(tmp_path, monkeypatch):
    (tmp_path / "model.json").write_text("old")

    def write_half(path, text, **settings):
        path.write_bytes(text[: len(text) // 2].encode())
        raise KeyboardInterrupt

    monkeypatch.setattr("pathlib.Path.write_text", write_half)
    assert CliRunner().invoke(main, ["fit", *QUICK, "--out", "model.json"]).exit_code != 0
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_plot_names_a_class_by_its_label(tmp_path):
    rows = "".join(f"{n % 3 + n % 4 / 2},{n % 3 + 7}\n" for n in range(30))
    (tmp_path / "t.csv").write_text(f"x,y\n{rows}")
    flags = ["--target=y", "--family=multinomial", "--alpha=0.5", f"--plot={tmp_path / 't.svg'}"]
    main(["fit", str(tmp_path / "t.csv"), *flags], standalone_mode=False)
    picture = (tmp_path / "t.svg").read_text(encoding="utf-8")
    assert "x (7)" in picture
    assert "x (9)" in picture
