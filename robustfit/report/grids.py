"""Where a fitted curve is evaluated to be drawn."""

from typing import Any

import numpy as np

from intervals._support import Floats, Ints
from robustfit.api.fit_result import Fit

# So many points go between two doses, most of them soon after the first, unless that would make too many in all.
_PER_TOOTH, _MOST_POINTS = 24, 5000


def curve_grid(fit: Fit, name: str, rows: Ints, count: int, is_log: bool = False) -> Floats:
    """Return ascending values of a predictor that span some rows, and both sides of each dose among them."""
    x = fit.columns[name][rows]
    # Quantiles add points where the data are dense, which is where a curve over several decades bends.
    grid = np.unique([np.linspace(x.min(), x.max(), count), np.quantile(x, np.linspace(0, 1, count))])
    if is_log and x.max() > 0:
        least = x[x > 0].min() / (1000 if x.min() <= 0 else 1)
        grid = np.union1d(grid, np.geomspace(least, x.max(), count))
    breaks = fit._breaks(rows)
    if not len(breaks := breaks[breaks <= x.max()]):
        return grid
    shares = np.linspace(0, 1, max(1, min(_PER_TOOTH, _MOST_POINTS // len(breaks))), endpoint=False) ** 2
    teeth = breaks[:, None] + np.diff(breaks, append=x.max())[:, None] * shares
    return np.unique([*grid, *teeth.ravel(), *np.nextafter(breaks[1:], -np.inf)])


def show_whole(ax: Any, first: float, x: Floats) -> None:
    """Widen the view to a curve that begins before the data do."""
    if first < x.min() and ax.get_xscale() == "linear":
        right = ax.get_xlim()[1]
        ax.set_xlim(min(ax.get_xlim()[0], first - 0.05 * (right - first)), right)
