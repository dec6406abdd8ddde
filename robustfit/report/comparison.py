"""A comparison of fits, in words and as bars."""

from functools import partial
from typing import Any

import numpy as np

from intervals.present import DARK, Document, Listing, Panel, Section, figure, label
from robustfit.api.compare import Comparison

# Burnham and Anderson's rule of thumb.
_INDISTINCT = 2


def describe(result: Comparison) -> Document:
    best = result.fits[result.best]
    finding = [f"The data support {best.model} best: it has the lowest AIC."]
    finding += [
        f"{fit.model} does about as well." for fit in result.fits if fit is not best and fit.delta_aic < _INDISTINCT
    ]
    rows = [
        [
            f"{place}: {fit.model}",
            str(fit.parameters),
            *(figure(value, 5) for value in (fit.rss if fit.deviance is None else fit.deviance, fit.aic, fit.bic)),
            figure(fit.akaike_weight, 2),
            "" if fit.against is None else f"p = {figure(fit.p, 2)} against {fit.against + 1}",
        ]
        for place, fit in enumerate(result.fits, 1)
    ]
    if result.scale is not None:
        finding.append(
            f"The fits are compared by their robust deviance at the common scale {figure(result.scale, 4)}, in which "
            "an outlier costs each of them the same."
        )
    if any(fit.p is not None for fit in result.fits):
        finding.append(
            "An F test holds only if the simpler model is a special case of the other, which is not checked for curves."
        )
    measure = "RSS" if result.scale is None else "deviance"
    table = Listing(["model", "parameters", measure, "AIC", "BIC", "weight", "F test"], rows, (0, 6))
    return Document("Comparison of fits", "", finding, [Section("Models", [table])], warnings=result.warnings)


def panels(result: Comparison) -> list[Panel]:
    return [Panel("aic", "By how much each model's AIC exceeds the lowest.", partial(_draw, result))]


def _draw(result: Comparison, ax: Any) -> None:
    excess = np.array([fit.delta_aic for fit in result.fits])
    lengths = np.minimum(excess, 1.2 * excess[np.isfinite(excess)].max() + 1)
    ax.bar_label(ax.barh(range(len(excess)), lengths, color=DARK), [figure(value, 3) for value in excess], padding=3)
    ax.set_yticks(range(len(excess)), [label(fit.model) for fit in result.fits])
    ax.invert_yaxis()
    ax.set(xlabel="AIC − lowest AIC", title="Support from the data")
