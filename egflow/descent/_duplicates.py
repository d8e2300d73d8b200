"""Duplicate columns, up to sign.

The loss cannot tell how duplicates split their movement, and a coordinate sweep would give it all
to the first that it meets. Algorithm 1 and the flow split it equally, so implicit steps must too.
"""

from math import copysign
from typing import NamedTuple

import numpy as np

from egflow._kernels.covariance import Variables
from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import Bounds, distance_to_bound
from egflow.problem import Covariance

# Standardising a column and a multiple of it leaves them up to some thousands of ε apart.
_SAME_COLUMN = 1e-12


class Duplicates(NamedTuple):
    """Group k is `variables[indptr[k]:indptr[k + 1]]`; `signs` make its columns equal."""

    indptr: Indices = np.zeros(1, np.intp)
    variables: Indices = np.empty(0, np.intp)
    signs: Floats = np.empty(0)

    def restricted(self, positions: Indices) -> "Duplicates":
        """Those within a working set, given each variable's position there, or −1."""
        variables = positions[self.variables]
        inside = variables >= 0
        indptr = np.unique(np.append(0, np.cumsum(inside))[self.indptr])
        return Duplicates(indptr, variables[inside], self.signs[inside])


def find_duplicates(covariance: Covariance, neg_grad: Floats, order: Variables) -> Duplicates:
    """`order` sorts the variables by |gradient|. Only those that tie there can be duplicates."""
    sizes = np.abs(neg_grad[order])
    ties = np.flatnonzero(sizes[1:] - sizes[:-1] <= _SAME_COLUMN * sizes[-1])
    if not len(ties):
        return Duplicates()
    deviations = np.sqrt(covariance.diagonal)
    tied = np.union1d(order[ties], order[ties + 1]).astype(np.intp)
    varying = tied[deviations[tied] > 0]
    if len(varying) < 2:
        return Duplicates()

    # As in Freivalds' check: two rows of Σ are equal if their products with random vectors are.
    probes, products = np.zeros((2, 2, len(sizes)))
    normals = np.random.default_rng(0).standard_normal((2, len(varying)))
    probes[:, varying] = normals / deviations[varying]
    if len(varying) ** 2 < len(sizes):
        products[:, varying] = probes[:, varying] @ covariance.block(varying, varying)
    else:
        products = covariance.times(probes)
    by_product = varying[np.argsort(np.abs(products[0, varying]))]
    signs = np.where(products[0, by_product] < 0, -1.0, 1.0)
    gaps = np.abs(np.diff(products[:, by_product] * signs)).max(axis=0)
    differs = gaps > _SAME_COLUMN * np.sqrt(len(by_product)) * deviations[by_product[1:]]
    group = np.concatenate([[0], np.cumsum(differs)])[: len(by_product)]
    counts = np.bincount(group)
    repeated = counts[group] > 1
    indptr = np.append(0, np.cumsum(counts[counts > 1]))
    return Duplicates(indptr, by_product[repeated], signs[repeated])


@jitable
def split_equally(duplicates: Duplicates, delta: Floats, delta_bounds: Bounds) -> None:
    """Even out `delta` within each group, by water-filling: what a bound stops goes to the rest."""
    indptr, variables, signs = duplicates
    lower, upper = delta_bounds
    for group in range(len(indptr) - 1):
        first, end, total = indptr[group], indptr[group + 1], 0.0
        for k in range(first, end):
            total += signs[k] * delta[variables[k]]
        each, n_full = abs(total) / (end - first), 0
        while True:
            left, n_full_before, n_full = abs(total), n_full, 0
            for k in range(first, end):
                d, direction = variables[k], signs[k] * total
                distance = distance_to_bound(direction, 0.0, lower[d], upper[d])
                delta[d] = copysign(min(each, distance), direction)
                if distance <= each:
                    left, n_full = left - distance, n_full + 1
            if not n_full_before < n_full < end - first:
                break
            each = left / (end - first - n_full)
