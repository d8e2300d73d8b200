"""A loss of your own is a value and a gradient: here, one that dislikes predicting too low."""

import numpy as np
from sklearn.datasets import load_diabetes

import egflow
from egflow.losses import Loss


class Expectile(Loss):
    def __init__(self, level):
        self.level = level

    def value(self, y, prediction):
        return self.gradient(y, prediction) * (prediction - y) / 2

    def gradient(self, y, prediction):
        return np.where(y > prediction, self.level, 1 - self.level) * (prediction - y)


X, y = load_diabetes(return_X_y=True)
for level in (0.5, 0.9):
    model = egflow.ElasticGradientRegressorCV(alphas=[0.7], loss=Expectile(level), rule="1se")
    model.fit(X, y)
    covered = np.mean(y <= model.predict(X))
    print(f"level {level}: {np.count_nonzero(model.coef_)} variables, {covered:.0%} of y below")
