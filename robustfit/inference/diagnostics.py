"""What each row is: regular, an outlier in its response, remote in its predictors, or both."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, cast

import numpy as np

from intervals._support import FORMAT, Floats, Ints, jsonable, read_only
from robustfit.estimators.distances import robust_distances
from robustfit.inference.verdicts import Verdicts
from robustfit.models.grouped import GroupedModel


class RowKind(StrEnum):
    REGULAR = "regular"
    VERTICAL_OUTLIER = "vertical outlier"
    GOOD_LEVERAGE = "good leverage"
    BAD_LEVERAGE = "bad leverage"


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Arrays with one entry for each row used."""

    distance_cutoff: float
    """A row whose `distance` exceeds this is a leverage point."""
    rows: Ints
    """0-based positions in the data as given."""
    fitted: Floats
    """The predictions by which rows are judged. For `lms` and `lts`, they are those of the refit."""
    scaled_residual: Floats
    weight: Floats
    leverage: Floats
    """The diagonal of the hat matrix."""
    distance: Floats
    """The robust distance of the row of the design, or for a curve of the predictors, from the bulk of the rows."""
    kind: np.ndarray
    """Members of `RowKind`."""
    p_value: Floats
    """The chance, on clean data of this design, of so large a residual in this row."""

    def record(self, place: int) -> dict[str, Any]:
        """Return the diagnostics of one of the rows used, with its row numbered from 1."""
        names = ("scaled_residual", "weight", "leverage", "distance", "kind", "p_value")
        return {"row": self.rows[place] + 1, **{name: getattr(self, name)[place] for name in names}}

    def to_dict(self) -> dict[str, Any]:
        records = [self.record(place) for place in range(len(self.rows))]
        return dict(
            jsonable({"format": FORMAT, "distance_cutoff": self.distance_cutoff, "rows": records, "warnings": []})
        )


def diagnose(verdicts: Verdicts) -> Diagnostics:
    problem, estimate, factors = verdicts.problem, verdicts.estimate, verdicts.factors
    fitted = problem.model.predict((estimate.reweighted or estimate).params[None])[0]
    # The rows that define a curve are remote in its Jacobian by nature, wherever they were measured.
    model = problem.model
    places = list(model.predictors.values()) if problem.design is None else []
    if isinstance(model, GroupedModel):  # a group's number says nothing of where a row lies
        places = [values for name, values in model.predictors.items() if name not in model.levels] or [
            np.ones(problem.n)
        ]
    distances = robust_distances(np.column_stack(places) if places else cast(Floats, factors.design))
    kinds = np.array(list(RowKind), dtype=object)[verdicts.flagged + 2 * (distances.values > distances.cutoff)]
    columns = problem.model.rows, fitted, estimate.standardised, estimate.weights, factors.leverage, distances.values
    return Diagnostics(distances.cutoff, *map(read_only, (*columns, kinds, verdicts.p_values)))
