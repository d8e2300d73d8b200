import pytest
from sklearn.datasets import load_diabetes

from egflow import ElasticGradientRegressorIC
from egflow.tables import load_model
from tests.cli.test_fit import fitted, run


def test_the_command_fits_the_estimator(tmp_path):
    options = "--criterion", "bic", "--alpha", "0.7", "--noise-variance", "3000"
    result = fitted(*options, "--out", tmp_path / "m.json", "--plot", tmp_path / "p.png")
    model = ElasticGradientRegressorIC([0.7], criterion="bic", noise_variance=3000)
    model.fit(*load_diabetes(return_X_y=True))
    assert list(result["coefficients"].values()) == pytest.approx(model.coef_)
    assert load_model(tmp_path / "m.json").training["df"] == pytest.approx(model.df_)
    assert (tmp_path / "p.png").stat().st_size
    assert f"BIC: {model.criterion_value_:.4g} ({model.df_:.4g} degrees" in run(*options).stdout


@pytest.mark.parametrize(
    "option",
    ["--folds=5", "--relax", "--solver=descent", "--positive", "--step=0.1", "--noise-variance=1"],
)
def test_other_options_are_refused_by_name(option):
    assert option.split("=")[0] in run("--criterion", "aicc", option, status=2).stderr


def test_other_families_are_refused():
    assert "not huber" in run("--criterion", "aicc", "--family", "huber", status=2).stderr
