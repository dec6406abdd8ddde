"""Walter and Kieffer's line of slope 1, on which a sensor dies for three readings.

The three zeros pull the slope of least squares to about 0.7, and leave that of least absolute deviations near 1.
"""

import numpy as np

import robustfit as rf

i = np.arange(21)
y = 2 + i + np.random.default_rng(0).normal(size=len(i))
y[14:17] = 0

for method in ("ls", "l1", "mm"):
    fit = rf.fit("y ~ i", {"i": i, "y": y}, method)
    print(f"{method}: slope {fit.params['i']:.2f}, outliers at i = {fit.outliers}")
