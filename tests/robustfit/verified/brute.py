"""Exhaustive optima of small linear problems, by means that share nothing with the search."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog


def _minimax(design, y):
    ones = np.ones((len(y), 1))
    constraints = np.block([[design, -ones], [-design, -ones]])
    return linprog([0] * design.shape[1] + [1], constraints, np.concatenate([y, -y]), bounds=(None, None)).x[:-1]


def cost(method, design, y, h, params):
    sizes = np.sort(np.abs(y - design @ params))
    return {"l1": sizes.sum(), "minimax": sizes[-1], "lms": sizes[h - 1] ** 2, "lts": sizes[:h] @ sizes[:h]}[method]


def candidates(method, design, y, h):
    """Points among which the cost's minimum is attained, for a design of full rank."""
    n, p = design.shape
    if method == "minimax":
        return [_minimax(design, y)]
    size = {"lts": h, "l1": p, "lms": p + 1}[method]
    subsets = map(list, combinations(range(n), size))
    if method != "lms":
        return [np.linalg.lstsq(design[rows], y[rows])[0] for rows in subsets]
    # The optimum leaves p + 1 residuals equal in size, with some signs.
    patterns = [(1, *signs) for signs in product((-1, 1), repeat=p)]
    return [
        np.linalg.lstsq(np.column_stack([design[rows], signs]), y[rows])[0][:p]
        for rows in subsets
        for signs in patterns
    ]


def optimum(method, design, y, h):
    """Return the least cost, and the candidates that attain it."""
    points = candidates(method, design, y, h)
    costs = np.array([cost(method, design, y, h, point) for point in points])
    return costs.min(), [point for point, value in zip(points, costs, strict=True) if value <= costs.min() + 1e-13]
