"""Public names stay where programs found them, and each shows its use."""

import doctest
import inspect
from importlib import import_module

import pytest

# Add to this when a name is published. Nothing may leave it.
PUBLISHED = {
    "egflow": """
        ElasticGradientClassifier ElasticGradientClassifierCV ElasticGradientRegressor
        ElasticGradientRegressorCV ElasticNetPath FlowPath GeneralizedLinear LeastSquares Path
        PathWarning SolverError StopReason coordinate_flow elastic_descent elastic_flow elastic_net
        gradient_flow
    """,
    "egflow.flow": """
        Event EventKind Events FlowPath Sets coordinate_flow elastic_flow gradient_flow
    """,
    "egflow.descent": "FLAVORS DescentPath elastic_descent",
    "egflow.estimators": """
        ElasticGradientClassifier ElasticGradientClassifierCV ElasticGradientRegressor
        ElasticGradientRegressorCV EndOfPathWarning FittedPath FoldMoments ValidationCurves
        EmptyModelWarning FoldWarning
    """,
    "egflow.theory": """
        EnclosedFlow enclosed_flow SymbolicFlow symbolic_flow
        Certificate Finding IsotropicFlow PreciseFlow RationalFlow Report Verdict certify
        elastic_size end_time_bound isotropic_flow isotropic_penalty matching_penalty precise_flow
        rational_coordinate_flow ridge_estimate sharp_step_bound stagewise_bounds stagewise_scaling
        steepest_bounds steepest_scaling step_bound verify whiten ClaimReport try_claim
    """,
    "egflow.theory.construction": "Candidate Segment",
    "egflow.plot": """
        coefficients contours convergence fitted_path gradients overview penalty_against_time save
        timeline validation_curves weights
        degrees_of_freedom risk
    """,
    "egflow.tables": "Dataset Model ReadOptions TableWarning as_text load_model read_table",
    "egflow.experiments": "STUDIES Claim Reproduction Verdict reproduce",
    "egflow.cli": "main",
    "egflow.comparison": """
        Comparison Convergence Gap Model compare convergence count_models curve_distance largest_gap
        model_sequence Risk risk
    """,
    "egflow.losses": "Custom Huber Logistic Loss Multinomial Poisson Squared",
    "egflow.problem": "LeastSquares Problem",
    "egflow.path": "Path StopReason",
    "egflow.errors": "PathWarning SolverError",
    "egflow.elastic_net": "ElasticNetPath elastic_net isotropic_elastic_net",
}
ATTRIBUTES = {
    "LeastSquares": "standardized from_moments cov names largest_eigenvalue loss gradient",
    "Path": "coefs gradient loss",
    "FlowPath": "events weights velocity sets sets_frame",
}


def functions_and_classes():
    found = {}
    for module_name, published in PUBLISHED.items():
        module = import_module(module_name)
        for name in [*published.split(), *getattr(module, "__all__", ())]:
            value = getattr(module, name, None)
            if inspect.isclass(value) or inspect.isfunction(value):
                found.setdefault(value, f"{module_name}.{name}")
    return [pytest.param(value, id=name) for value, name in found.items()]


@pytest.mark.parametrize("module_name", PUBLISHED)
def test_published_names_are_still_there(module_name):
    module, names = import_module(module_name), PUBLISHED[module_name].split()
    assert [name for name in names if not hasattr(module, name)] == []
    assert set(names) <= set(getattr(module, "__all__", names))


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_published_attributes_are_still_there(name):
    assert set(ATTRIBUTES[name].split()) <= set(dir(getattr(import_module("egflow"), name)))


@pytest.mark.parametrize("value", functions_and_classes())
def test_a_public_name_has_an_example_that_is_run(value):
    """pytest runs the examples themselves, with ``--doctest-modules``."""
    examples = doctest.DocTestParser().get_examples(value.__doc__ or "")
    assert examples
    assert not any(example.options.get(doctest.SKIP) for example in examples)
