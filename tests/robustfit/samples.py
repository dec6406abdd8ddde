"""Small data sets whose answers are known by construction."""

import numpy as np

X = np.arange(12.0)
NOISE = np.array([0.1, -0.1, -0.1, 0.1] * 3)
DECAY = 5 * np.exp(-0.3 * X)
DECAY_MODEL = "y ~ a*exp(-k*x)"
SOLVERS = ["lm", "marquardt", "gauss-newton", "newton", "gradient", "cg", "simplex", "hybrid"]
METHODS = ["ls", "huber", "tukey", "arctan", "gm", "s", "mm", "l1", "minimax", "lms", "lts"]


def xy(y, x=X):
    return {"x": x, "y": y}


def changed(values, changes):
    """Return a copy with new values at some 0-based positions."""
    values = np.array(values, dtype=float)
    values[list(changes)] = list(changes.values())
    return values


def values(mapping):
    return list(mapping.values())


def warned(fit, *words):
    """Whether one warning holds all these words."""
    return any(all(word in warning for word in words) for warning in fit.warnings)
