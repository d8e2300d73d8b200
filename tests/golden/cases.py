"""The calls whose results are stored in results.json. They use public names only.

To store the results of a release that is checked out in RELEASE:

    PYTHONPATH=RELEASE python tests/golden/cases.py
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse, special

import egflow
from egflow import losses
from egflow.descent import FLAVORS

RESULTS = Path(__file__).with_name("results.json")
BOUNDS = {"lower_bounds": -0.1, "upper_bounds": 0.4}
LOSSES = {
    "squared": losses.Squared(),
    "huber": losses.Huber(1.0),
    "poisson": losses.Poisson(),
    "logistic": losses.Logistic(),
    "multinomial": losses.Multinomial(),
    "log-cosh": losses.Custom(
        value=lambda y, prediction: np.logaddexp(prediction - y, y - prediction),
        gradient=lambda y, prediction: np.tanh(prediction - y),
    ),
}


def data(loss="squared", n=80, p=6):
    """Columns with correlation 0.3, of which the first three determine y."""
    rng = np.random.RandomState(0)  # unlike Generator, its stream is the same in every NumPy
    X = np.sqrt(0.3) * rng.standard_normal((n, 1)) + np.sqrt(0.7) * rng.standard_normal((n, p))
    signal = X[:, :3] @ [1.0, -0.7, 0.4]
    match loss:
        case "poisson":
            return X, rng.poisson(np.exp(signal / 2))
        case "logistic":
            return X, rng.binomial(1, special.expit(signal))
        case "multinomial":
            scores = np.c_[signal, -signal, X[:, 2]]
            return X, np.argmax(scores + rng.gumbel(size=(n, 3)), axis=1)
    return X, signal + 0.7 * rng.standard_t(5, n)


def descent(loss=None, n=80, p=6, container=np.asarray, **options):
    """X and the path of descent. Without a loss, the problem is `LeastSquares`."""
    X, y = data(loss, n, p)
    if loss is None:
        problem = egflow.LeastSquares(container(X), y)
    else:
        problem = egflow.GeneralizedLinear(container(X), y, LOSSES[loss])
    return X, egflow.elastic_descent(problem, **{"alpha": 0.6, **options})


def flow(solver, n=80, p=6, **options):
    X, y = data(n=n, p=p)
    return X, solver(egflow.LeastSquares(X, y), **options)


def estimator(loss="squared", n=80, p=6, container=np.asarray, cv=True, **options):
    """The linear predictions of a fitted estimator for ten rows, and the estimator."""
    X, y = data(loss, n, p)
    if cv:
        options = {"alphas": [0.9], "cv": 3, "tol": 0.01, **options}
    if loss in ("logistic", "multinomial"):
        kind = egflow.ElasticGradientClassifierCV if cv else egflow.ElasticGradientClassifier
    else:
        kind = egflow.ElasticGradientRegressorCV if cv else egflow.ElasticGradientRegressor
        options["loss"] = loss
    model = kind(**options).fit(container(X), y)
    return X[:10] @ model.coef_.T + model.intercept_, model


fixed = partial(descent, step=0.02, t_max=1.0)
automatic = partial(descent, tol=0.02)
plain = partial(estimator, cv=False, alpha=0.7, t=0.5)

# Paths that mathematics determines, whatever the implementation.
EXACT_PATHS = {
    **{f"fixed {flavor}": partial(fixed, flavor=flavor) for flavor in FLAVORS},
    **{f"fixed {loss}": partial(fixed, loss) for loss in LOSSES},
    "fixed alpha 0": partial(fixed, alpha=0.0),
    "fixed alpha 1": partial(fixed, alpha=1.0),
    "fixed momentum": partial(fixed, momentum=0.5),
    "fixed bounds": partial(fixed, **BOUNDS),
    "fixed bounds and momentum": partial(fixed, momentum=0.5, **BOUNDS),
    "fixed until the loss stalls": partial(fixed, t_max=None),
    "fixed until the gradient rises": partial(fixed, t_max=None, stop="gradient"),
    "fixed max_features": partial(fixed, t_max=None, max_features=2),
    "fixed wide": partial(fixed, n=8, p=12),
    "fixed sparse": partial(fixed, container=sparse.csr_array),
    "fixed logistic momentum": partial(fixed, "logistic", momentum=0.5),
    "fixed logistic bounds": partial(fixed, "logistic", **BOUNDS),
    "fixed poisson stagewise": partial(fixed, "poisson", flavor="stagewise"),
    "gradient flow": partial(flow, egflow.gradient_flow, t_max=5.0),
    "coordinate flow": partial(flow, egflow.coordinate_flow),
    "elastic flow": partial(flow, egflow.elastic_flow, alpha=0.6),
    "elastic flow momentum": partial(flow, egflow.elastic_flow, alpha=0.3, momentum=0.5),
    "elastic flow wide": partial(flow, egflow.elastic_flow, n=8, p=12, alpha=0.8, t_max=2.0),
    "elastic flow magnus": partial(flow, egflow.elastic_flow, alpha=0.6, method="magnus"),
}

# Paths that depend on the control of the step size.
AUTOMATIC_PATHS = {
    **{f"automatic alpha {alpha}": partial(automatic, alpha=alpha) for alpha in (0.0, 0.6, 1.0)},
    **{f"automatic {loss}": partial(automatic, loss) for loss in LOSSES},
    "automatic momentum": partial(automatic, momentum=0.5),
    "automatic bounds": partial(automatic, **BOUNDS),
    "automatic steepest": partial(automatic, flavor="steepest"),
    "automatic wide": partial(automatic, n=8, p=12),
    "automatic sparse": partial(automatic, container=sparse.csr_array),
    "automatic logistic bounds": partial(automatic, "logistic", **BOUNDS),
    "automatic logistic wide": partial(automatic, "logistic", n=10, p=12, tol=0.2),
    "automatic poisson sparse": partial(automatic, "poisson", container=sparse.csr_array),
}

MODELS = {
    "model": plain,
    "model by the flow": partial(plain, solver="flow"),
    "model with constraints": partial(plain, always_include=[5], penalty_factors={0: 2.0}),
    "model relaxed": partial(plain, t=0.3, relax=0.5),
    "model logistic with a covariate": partial(plain, "logistic", always_include=[5]),
}

SEARCHES = {
    "search": partial(estimator, p=20, alphas=[0.1, 0.9]),
    "search 1se": partial(estimator, p=20, rule="1se"),
    "search relaxed": partial(estimator, p=20, relax=True),
    "search refit": partial(estimator, p=20, rule="1se", unpenalized_refit=True),
    **{
        f"search {loss}": partial(estimator, loss, p=10)
        for loss in ("huber", "poisson", "logistic", "multinomial")
    },
}


def summarize_path(path):
    times = np.geomspace(0.02, 1, 6) * min(path.times[-1], 5.0)
    return {
        "stop_reason": str(path.stop_reason),
        "times": times.tolist(),
        "coefs": path(times).tolist(),
        "last": path.coefs[-1].tolist(),
    }


def summarize_model(predictions, model):
    return {"predictions": predictions.tolist(), "cv_score": getattr(model, "cv_score_", None)}


def write_results():
    paths, models = EXACT_PATHS | AUTOMATIC_PATHS, MODELS | SEARCHES
    results = {name: summarize_path(solve()[1]) for name, solve in paths.items()}
    results |= {name: summarize_model(*fit()) for name, fit in models.items()}
    # Twelve digits are more than any test needs.
    results = json.loads(json.dumps(results), parse_float=lambda x: float(f"{float(x):.12g}"))
    lines = [f"{json.dumps(name)}: {json.dumps(result)}" for name, result in results.items()]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_results()
