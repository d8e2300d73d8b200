"""Choose α and the stopping time by cross-validation, where one would use ElasticNetCV."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

import egflow
from egflow import plot

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

# "1se" stops earlier than the best score, within its standard error, for a smaller model.
model = egflow.ElasticGradientRegressorCV(rule="1se").fit(X_train, y_train)
print(f"alpha {model.alpha_}, t {model.t_:.3g}, test R2 {model.score(X_test, y_test):.2f}")
for name, coef in zip(X.columns, model.coef_, strict=True):
    if coef:
        print(f"{name:>4} {coef:8.3f}")

# What is known beforehand, in the units of the data: no effect is negative, and age is left out.
known = egflow.ElasticGradientRegressorCV(
    relax=True, positive=True, penalty_factors={"age": float("inf")}
).fit(X_train, y_train)
print(f"constrained: {list(X.columns[known.coef_ > 0])}, test R2 {known.score(X_test, y_test):.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.validation_curves(model, ax=left)
plot.fitted_path(model, ax=right)
figure.savefig("choose_a_model.png")
