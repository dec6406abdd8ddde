"""Müller's bounds on the two-compartment model, beside what all methods together prove.

The bounding system takes the fastest flow into the second compartment with the slowest flow out of the first, so it
creates material: by t = 15 its upper bound exceeds the whole dose.
"""

from pathlib import Path

import robustfit as rf

MODEL = Path(__file__).parent / "two_compartment.ode"
BOUNDS = {"p1": (0.5, 0.7), "p2": (0.1, 0.2), "p3": (0.3, 0.4)}
TIMES = [1, 5, 15]

muller, auto = (rf.simulate(MODEL, TIMES, BOUNDS, method=method) for method in ("muller", "auto"))
print(f"{'t':>3}  {'x2 by muller':22}{'x2 by auto':22}true width at least")
for time, loose, tight, spread in zip(TIMES, muller["x2"], auto["x2"], auto.spread["x2"], strict=True):
    print(f"{time:3}  {format(loose, '.5'):22}{format(tight, '.5'):22}{spread:.4f}")
