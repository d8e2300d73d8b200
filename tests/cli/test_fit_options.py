import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

from tests.cli.test_fit import QUICK, fitted, run


@pytest.fixture
def table(tmp_path):
    rng, n = np.random.default_rng(0), 300
    frame = pd.DataFrame({"a": rng.normal(2, 1, n), "b": rng.normal(0, 10, n)})
    frame["site"] = rng.choice(["east", "north", "south"], n, p=[0.5, 0.25, 0.25])
    y = 5 + 2 * frame.a - 0.3 * frame.b + 3 * (frame.site != "east") + rng.normal(size=n)
    frame.assign(y=y).to_csv(tmp_path / "y.csv", index=False)
    frame.assign(y=np.where(y > 16, "ill", "well")).to_csv(tmp_path / "classes.csv", index=False)
    return tmp_path / "y.csv", "--target", "y", *QUICK


def classes(table):
    return table[0].with_name("classes.csv"), *table[1:]


def test_bounds_by_name_cover_a_columns_indicators(table):
    bounds = "--upper-bound", "SITE=1.5", "--upper-bound", "9", "--positive"
    result = fitted(*table, *bounds, "--refit")
    frame = pd.read_csv(table[0])
    X = np.column_stack([frame.a, frame.b, pd.get_dummies(frame.site)]).astype(float)
    right = lsq_linear(X - X.mean(axis=0), frame.y, (0, [9, 9, 1.5, 1.5, 1.5]), "bvls").x
    assert list(result["coefficients"].values()) == pytest.approx(right, abs=1e-6)
    assert result["coefficients"]["site=south"] == 1.5


def test_penalty_factors_and_no_intercept(table):
    result = fitted(*table, "--penalty-factor", "site=inf", "--no-intercept", "--no-standardize")
    assert [name for name, value in result["coefficients"].items() if value] == ["a", "b"]
    assert (result["intercept"], result["standardize"]) == (0, False)


@pytest.mark.parametrize("weight", ["balanced", "ill=20"])
def test_class_weights_favour_the_rare_class(table, weight):
    def log_odds_of_well(*flags):
        result = fitted(*classes(table), "--max-features", "1", *flags)
        return result["intercept"] + 2 * result["coefficients"]["a"]

    assert log_odds_of_well("--class-weight", weight) < log_odds_of_well() - 1


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_groups_keep_repeated_rows_from_validating_each_other(tmp_path, family):
    rng, groups = np.random.default_rng(0), np.tile(np.arange(24), 6)
    frame = pd.DataFrame(rng.normal(size=(24, 30))[groups]).add_prefix("x")
    frame.assign(y=groups % 2, who=groups).to_csv(tmp_path / "t.csv", index=False)
    arguments = tmp_path / "t.csv", "--target", "y", "--family", family, *QUICK
    assert fitted(*arguments, "--drop", "who")["cv_score"] > 0.7
    result = fitted(*arguments, "--groups", "who")
    assert result["cv_score"] < 0.4
    assert "who" not in result["coefficients"]


def test_relax_gives_a_smaller_model():
    plain, relaxed = (fitted("--alpha", "0.9", *flags) for flags in ([], ["--relax"]))
    sizes = [np.count_nonzero(list(each["coefficients"].values())) for each in (plain, relaxed)]
    assert sizes[1] < sizes[0]
    assert plain["relax"] == 0 < relaxed["relax"]


def test_the_score_is_the_scorers(table):
    result = fitted(*table, "--scoring", "neg_mean_absolute_error")
    assert result["cv_score"] == pytest.approx(-np.sqrt(2 / np.pi), rel=0.1)  # of the noise
    assert "Cross-validated roc_auc: 0.9" in run(*classes(table), "--scoring", "roc_auc").stdout


def test_an_unstable_step_is_one_note_in_terms_of_flags(table):
    notes = [note for note in fitted(*table, "--step", "50")["notes"] if "unstable," in note]
    assert len(notes) == 1
    assert "Use --step 0." in notes[0]


def test_a_limit_below_the_number_that_enter_at_once():
    result = fitted(*QUICK, "--max-features", "3")
    assert np.count_nonzero(list(result["coefficients"].values())) == 3
    assert result["cv_score"] > 0.4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--solver flow --positive", "--solver flow cannot take --positive, --lower-bound"),
        ("--solver flow --step 0.1", "a fixed --step; use --solver descent"),
        ("--lower-bound b=2 --upper-bound 1", "--lower-bound is above --upper-bound for 'b'"),
        ("--positive --include a", "'a' is unpenalised (by --include"),
        ("--include site --max-features 1", "--max-features is 1, but --include alone has 3"),
        ("--penalty-factor a=-1", "--penalty-factor must not be negative"),
        ("--penalty-factor 2", "is not of the form COLUMN=NUMBER"),
        ("--upper-bound y=1", "'y' is not a predictor"),
        ("--class-weight balanced", "--class-weight is for classes"),
        ("--groups site --folds 4", "3 groups of --groups cannot fill 4 folds"),
        ("--scoring best", "--scoring best is not one of"),
        ("--groups y", "two uses"),
        ("--include b --penalty-factor b=inf", "'b' is in --include, but --penalty-factor"),
        ("--penalty-factor b=inf --lower-bound b=1", "--penalty-factor excludes 'b', but --lower"),
        ("--lower-bound site=inf", "--lower-bound is +inf for 'site=east'"),
        ("--upper-bound b=-inf", "--upper-bound is -inf for 'b'"),
        ("--upper-bound b=-1 --positive", "--upper-bound is below 0 for 'b', but --positive is"),
        ("--lower-bound 1 --max-features 2", "since --lower-bound or --upper-bound keep some"),
        ("--step inf", "--step must be"),
        ("--momentum nan", "--momentum must"),
        ("--scoring accuracy", "--scoring accuracy failed on a fold"),
    ],
)
def test_refusals_name_the_flag(table, flags, message):
    assert message in " ".join(run(*table, *flags.split(), status=2).output.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--momentum 0.5", "--momentum only rescales t"),
        ("--momentum 0.5", "Give --step as well"),
        ("--step 50", "or no --step in place of 50"),
        ("--step 0.5", "--step 0.5 is too long"),
        ("--max-features 1", "--max-features"),
        ("--upper-bound 0 --lower-bound 0", "bounds (--positive, --lower-bound, --upper-bound)"),
        ("--penalty-factor a=1e-9", "--penalty-factor or --no-standardize make most columns"),
    ],
)
def test_notes_name_the_flag(table, flags, message):
    assert message in " ".join(fitted(*table, *flags.split())["notes"])


def test_a_model_that_the_rule_empties_names_the_rule(table):
    frame = pd.read_csv(table[0])
    noise = np.random.default_rng(1).normal(size=len(frame))
    frame.assign(y=0.15 * frame.a + noise).to_csv(table[0], index=False)
    assert "the margin that --rule 1se allows" in run(*table, "--rule", "1se").stderr


def test_messages_about_classes_name_the_flag(table):
    refusal = run(*classes(table), "--class-weight", "ill=-1", status=2).stderr
    assert "--class-weight must not be negative" in refusal
    frame = pd.read_csv(table[0])
    frame.assign(y=np.where(frame.a > 2, "high", "low")).to_csv(table[0], index=False)
    assert "--include separates the rows" in run(*table, "--include", "a").stderr
    partly = np.where((frame.a > 2) & (frame.site != "south"), "high", "low")
    frame.assign(y=partly).to_csv(table[0], index=False)
    assert "separable by --include alone" in run(*table, "--include", "site").stderr


def test_a_column_called_like_a_parameter_keeps_its_name(table):
    pd.read_csv(table[0]).rename(columns={"b": "max_features"}).to_csv(table[0], index=False)
    refusal = run(*table, "--penalty-factor", "max_features=-1", status=2).stderr
    assert "--penalty-factor must not be negative, but is for 'max_features'" in refusal
