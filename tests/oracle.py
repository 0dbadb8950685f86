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


def plusplus(X, k, random, costs=costs):
    """Greedy k-means++, with the rows that it chooses."""
    chosen = [random.choice(len(X), p=np.full(len(X), 1 / len(X)))]
    while len(chosen) < k:
        nearest = costs(X, X[chosen]).min(axis=1)
        candidates = np.searchsorted(np.cumsum(nearest), random.random_sample(2 + int(np.log(k))) * nearest.sum())
        chosen.append(candidates[np.minimum(costs(X, X[candidates]), nearest[:, None]).sum(axis=0).argmin()])
    return chosen


def distances(X, metric):
    """Between all rows. Directions are found in NumPy's longest floats."""
    X = np.asarray(X, np.longdouble if metric in ("cosine", "correlation") else np.float64)
    if metric == "manhattan":
        return np.array([np.abs(X - row).sum(axis=1) for row in X])
    if metric in ("euclidean", "sqeuclidean"):
        return costs(X, X) ** (0.5 if metric == "euclidean" else 1)
    X = X - X.mean(axis=1, keepdims=True) if metric == "correlation" else X
    norms = np.sqrt((X * X).sum(axis=1))
    units = X / np.where(norms > 0, norms, 1)[:, None]
    found = np.array([((units - row) ** 2).sum(axis=1) / 2 for row in units], np.float64)
    found[norms == 0], found[:, norms == 0] = 1, 1
    return found * (1 - np.eye(len(X)))


def silhouettes(distances, labels):
    scores = []
    for row, own in enumerate(labels):
        inside = distances[row, labels == own].sum() / max(np.sum(labels == own) - 1, 1)
        outside = min(distances[row, labels == other].mean() for other in set(labels) - {own})
        is_counted = np.sum(labels == own) > 1 and max(inside, outside) > 0
        scores.append((outside - inside) / max(inside, outside) if is_counted else 0)
    return np.array(scores)


def weighted_median(rows, weights):
    """Half way between the lowest and the highest value that has at most half of the weight on either side."""
    weights = np.array([Fraction(float(weight)) for weight in weights])

    def of(column):
        order = [row for row in np.argsort(column) if weights[row] > 0]
        up_to, whole = np.cumsum(weights[order]), weights.sum()
        fitting = column[order][(2 * (up_to - weights[order]) <= whole) & (2 * (whole - up_to) <= whole)]
        return (fitting.min() + fitting.max()) / 2

    return [of(column) for column in rows.T]


def _by_column(term):
    return lambda X, centres: sum(term(X[:, j, None], centres[None, :, j]) for j in range(X.shape[1]))


def _kl(x, c):
    return x * (np.log(np.where(x > 0, x, 1)) - np.log(np.maximum(c, 2.0**-1022))) + (c - x)


def _on_sphere(centred):
    def unit(rows):
        rows = rows - centred * rows.mean(axis=-1, keepdims=True)
        return rows / np.linalg.norm(rows, axis=-1, keepdims=True)

    return (lambda X, centres: 1 - (unit(X)[:, None] * unit(centres)).sum(axis=2)), (
        lambda rows, weights: unit(weights @ unit(rows))
    )


# For each metric: the table of costs, and the centre of some weighted rows.
METRICS = {
    "euclidean": (costs, exact_mean),
    "cosine": _on_sphere(False),
    "correlation": _on_sphere(True),
    "manhattan": (_by_column(lambda x, c: np.abs(x - c)), weighted_median),
    "kl": (_by_column(_kl), exact_mean),
    "itakura-saito": (_by_column(lambda x, c: (x / c - 1) - np.log(x / c)), exact_mean),
}


def incomplete_costs(X, centres):
    X, centres = np.asarray(X, np.float64), np.asarray(centres, np.float64)
    return _by_column(lambda x, c: np.where(np.isnan(x), 0, (x - c) ** 2))(X, centres)


def incomplete_step(X, centres, weights=None):
    """A row with no values takes no part, and a cluster borrows a coordinate that it has no values for."""
    has_values = ~np.isnan(X).all(axis=1)

    def means(rows, weights):
        present = ~np.isnan(rows) & (weights > 0)[:, None]
        return [
            exact_mean(rows[kept, j, None], weights[kept])[0] if kept.any() else np.nan
            for j, kept in enumerate(present.T)
        ]

    X, weights = X[has_values], None if weights is None else weights[has_values]
    moved = step(X, centres, weights, incomplete_costs, means)
    own = moved.astype(np.float64)
    filled = np.flatnonzero(np.isnan(step(X, centres, weights, incomplete_costs, lambda *_: np.nan)[:, 0]))

    def gap(a, b):
        squares = ((own[a] - own[b]) ** 2)[~np.isnan(own[a] + own[b])]
        return squares.mean() if len(squares) else np.inf

    for cluster, j in np.argwhere(np.isnan(own)):
        lenders = [other for other in filled if not np.isnan(own[other, j])]
        moved[cluster, j] = (
            own[min(lenders, key=lambda other: gap(cluster, other)), j] if lenders else centres[cluster, j]
        )
    return moved


def least_inertia(column, weights, k):
    """Of one column, by trying every last run."""
    order = np.argsort(column)
    values, weights = [Fraction(each) for each in column[order].tolist()], [*map(Fraction, weights[order].tolist())]
    sums = [np.cumsum([0, *(w * x**power for w, x in zip(weights, values, strict=True))]) for power in range(3)]

    def error(start, stop):
        weight, total, squares = (each[stop] - each[start] for each in sums)
        return squares - total**2 / weight if weight else 0

    errors = [[error(start, stop) for start in range(stop + 1)] for stop in range(len(values) + 1)]
    least = [row[0] for row in errors]
    for _ in range(k - 1):
        least = [min(before + last for before, last in zip(least, row, strict=False)) for row in errors]
    return float(least[-1])
