"""The gradient of a cost that is written as a loop, by a reverse sweep and by forward sweeps.

The model is m(0) = p2, m(i) = p1 m(i - 1), and the cost is the sum of its squared errors. One reverse sweep gives the
whole gradient, where the forward mode needs a sweep for each parameter.
"""

import numpy as np

import intervals as iv

MEASURED = [2.1, 1.5, 1.3, 1.0, 0.85, 0.6]


def cost(p1, p2):
    modelled, total = p2, 0
    for y in MEASURED:
        total += (y - modelled) ** 2
        modelled = p1 * modelled
    return total


f, at = iv.Function(cost), {"p1": 0.75, "p2": 2.0}
gradient = f.gradient(at, mode="reverse")
print("reverse:", gradient)
print("forward:", f.gradient(at, mode="forward"))

direction = np.array([1.0, -3.0])
print(f"dot-product test: {f.tangent(at, direction):.12f} = {gradient @ direction:.12f}")
print("over a box:", format(f.gradient(p1=(0.74, 0.76), p2=(1.99, 2.01)), ".4"))
