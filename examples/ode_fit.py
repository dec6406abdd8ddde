"""Walter and Kieffer's two-compartment problem, proved from its differential equations.

The least-squares fit has a twin with p2 and p3 exchanged. When a sensor dies for three readings, least trimmed squares
finds almost the same two points, and proves which readings are at fault.
"""

from pathlib import Path

import robustfit as rf

HERE = Path(__file__).parent
MODEL = HERE / "two_compartment.ode"

print(rf.fit(MODEL, HERE / "data" / "two_compartment.csv", "ls", bounds=(0.01, 1), verify=True).summary())
print()
dead_sensor = HERE / "data" / "two_compartment_dead_sensor.csv"
print(rf.fit(MODEL, dead_sensor, "lts", h=12, bounds=(0.01, 1), verify=True).summary())
