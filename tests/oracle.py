"""k-means by its definition, slowly. It imports nothing from the product."""

from fractions import Fraction

import numpy as np


def costs(X, centres):
    """Squared differences in float64, added in column order."""
    X, centres = np.asarray(X, np.float64), np.asarray(centres, np.float64)
    total = np.zeros((len(X), len(centres)))
    for j in range(X.shape[1]):
        total += (X[:, j, None] - centres[None, :, j]) ** 2
    return total


def labels(X, centres):
    return costs(X, centres).argmin(axis=1)


def inertia(X, centres, weights=None):
    return float(np.sum(costs(X, centres).min(axis=1) * (1 if weights is None else weights)))


def exact_mean(rows, weights):
    weights = [Fraction(float(weight)) for weight in weights]
    return [
        float(
            sum(weight * Fraction(float(value)) for weight, value in zip(weights, column, strict=True)) / sum(weights)
        )
        for column in rows.T
    ]


def step(X, centres, weights=None, costs=costs, centre_of=exact_mean):
    """Assign, refill the empty clusters, and move."""
    weights = np.ones(len(X)) if weights is None else weights
    table = costs(X, centres)
    members = table.argmin(axis=1)
    empty = [cluster for cluster in range(len(centres)) if not weights[members == cluster].any()]
    farthest = [row for row in np.argsort(-table.min(axis=1), kind="stable") if weights[row] > 0]
    for cluster, row in zip(empty, farthest, strict=False):
        members[row] = cluster
    moved = np.array(centres, X.dtype)
    for cluster in range(len(centres)):
        if weights[members == cluster].any():
            moved[cluster] = centre_of(X[members == cluster], weights[members == cluster])
    return moved
