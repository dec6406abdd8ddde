"""A tracer is injected into one compartment and measured in a second. Can the three rates be known?

This follows the two-compartment study of Walter and Kieffer from that question to its remedy.
"""

from pathlib import Path

import robustfit as rf

DATA = Path(__file__).parent / "data" / "two_compartment.csv"
EQUATIONS = """
x1' = -(p1 + p3)*x1 + p2*x2
x2' = p1*x1 - p2*x2
x1(0) = 1
x2(0) = 0
"""
BOUNDS = (0.01, 1)


def show(boxes):
    for box in boxes:
        print("   ", ", ".join(f"{name} in [{lo:.4f}, {hi:.4f}]" for name, (lo, hi) in box.items()))


print("1. Before the experiment. Suppose that the detector's gain is unknown.")
structure = rf.identify(EQUATIONS + "y ~ gain*x2").structure
print(
    f"    Unidentifiable: {', '.join(structure.unidentifiable)}. Only {', '.join(structure.combinations)} can be known."
)
print(f"    Remedy: fix any one of {', '.join(structure.fixes[0].among)}. So we calibrate the detector.")

print("2. With the gain known, and with the data.")
result = rf.identify(EQUATIONS + "y ~ x2", DATA, bounds=BOUNDS)
for name, profile in result.practical.profiles.items():
    low, high = profile.interval
    print(f"    {name} is {result.structural[name]}: {profile.estimate:.3f}, from {low:.3f} to {high:.3f}")

print(f"3. That looks settled, but the fit has a twin ({result.twins.status}), which no data on x2 can tell from it:")
show(twin.box for twin in result.twins.minimizers)
print("   So the 95% confidence region has two pieces:")
show(result.practical.region.clusters)

print("4. The remedy: measure the first compartment too.")
twins = rf.identify(EQUATIONS + "y ~ x2; z ~ x1", bounds=BOUNDS, at=result.practical.params).twins
print(f"    Proved to have no twin: {twins.none_exists}")
print("   Or bring knowledge from outside, such as that the rate of loss p3 is above 0.25.")
twins = rf.identify(
    EQUATIONS + "y ~ x2", bounds={"p1": BOUNDS, "p2": BOUNDS, "p3": (0.25, 1)}, at={"p1": 0.6, "p2": 0.15, "p3": 0.35}
).twins
print(f"    Proved to have no twin: {twins.none_exists}")
