"""Forthomme's enzyme data: one saturation curve, fitted plainly, with error bars, and with a baseline."""

from pathlib import Path

import robustfit as rf

table = rf.read_table(Path(__file__).parent / "data" / "enzyme.csv")
fits = {
    "plain": rf.fit("y ~ a*t/(b + t)", table, "ls"),
    "with the error bars s1": rf.fit("y ~ a*t/(b + t)", table, "ls", sigma="s1"),
    "on a baseline, with the error bars s2": rf.fit("y + 0.57 ~ a*t/(b + t) + c", table, "ls", sigma="s2"),
}
for title, fit in fits.items():
    print(title)
    for name, value in fit.params.items():
        print(f"  {name} = {value:.7f} +/- {fit.stderr[name]:.7f}")
    print("  " + ", ".join(f"{key} {fit.statistics[key]:.7f}" for key in ("rmse", "stdv", "rmse_weighted")))

correlation = fit.statistics["correlation"]
print(f"  correlations: a, b {correlation[0][1]:.3f}; a, c {correlation[0][2]:.3f}; b, c {correlation[1][2]:.3f}")
