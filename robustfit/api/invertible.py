"""The method `invert`, which fits, groups of fits and saved fits share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from intervals._support import InputError, Ints
from robustfit.api.prediction import Band, FittedCurve, as_table, is_table
from robustfit.models.base import Model
from robustfit.tables import Table
from robustfit.typing import PerRow

if TYPE_CHECKING:
    import pandas as pd

    from robustfit.api.inversion import Solved
    from robustfit.api.readings import Asked

_NOT_FITTED = "its group could not be fitted"


class Invertible:
    @property
    def _curve(self) -> FittedCurve:
        raise NotImplementedError

    def invert(
        self,
        y: Any,
        level: float = 0.95,
        *,
        at: Mapping[str, Any] | None = None,
        predictor: str | None = None,
        output: str | None = None,
        replicates: PerRow = 1,
        sigma: PerRow | None = None,
        interval: Literal["prediction", "confidence"] = "prediction",
    ) -> pd.DataFrame:
        """Return each `value` of the predictor, in the data's range, at which the curve reaches each reading.

        The table has a line for each solution: the reading's `row` from 0 and its `y`, the `value`, and the interval's
        `lower` and `upper` ends. `open` names an end to which the data set no limit. A reading without a solution has
        one line, with NaN and a `reason`.

        Args:
            y: The readings: a table with the response's column and any other predictors, or numbers on the scale of
                the predictions, which is that of log(y) in `log(y) ~ x`.
            level: The interval's confidence.
            at: The other predictors, or the group: one value for all the readings, or one for each.
            predictor: The one to solve for. By default it is the only numeric one that is not given.
            output: For a model with several, the one that was read.
            replicates: The number of values of which each reading is the mean, or the column that holds it.
            sigma: For a weighted fit, the sigma of a single new value (1/√weight for `weights`).
            interval: "prediction" allows for the reading's noise. "confidence" takes y as exact, as for a threshold.
        """
        import pandas as pd

        from robustfit.api.readings import Asked

        return pd.DataFrame(self._inverted(y, at, Asked(level, predictor, output, replicates, sigma, interval)))

    def _inverted(self, y: Any, at: Any, asked: Asked) -> Solved:
        from robustfit.api.inversion import invert
        from robustfit.api.readings import Readings, check_names, table_of

        curve = self._curve
        check_names(at, [*curve.model.predictors])
        return invert(curve, Readings.of(curve, table_of(y, at, curve.model), asked))


class ByGroup(Invertible):
    """For a mapping of labels to fits. Rows that name their group get its fit."""

    def _parts(self: Any, table: Table) -> Iterator[tuple[Any, Ints, str]]:
        """Yield each label with its rows, and the reason if it has no fit."""
        from robustfit.groups.splitting import split

        codes, labels = table.labels(self.by).values, {str(label): label for label in (*self, *self.failures)}
        if len(unlabelled := np.flatnonzero(np.isnan(codes))):
            yield None, unlabelled, f"missing {self.by}"
        groups = split(table, self.by) if len(unlabelled) < len(table) else ([], [])
        for text, rows in zip(map(str, groups[0]), groups[1], strict=True):
            label = labels.get(text, text)
            unseen = "" if text in labels else f"the fit saw no {self.by} '{text}'"
            yield label, rows, _NOT_FITTED if label in self.failures else unseen

    def _first(self: Any) -> Any:
        if not len(self):
            raise InputError(f"No {self.by} could be fitted, so there is no curve. See failures.")
        return next(iter(self.values()))

    def _inverted(self: Any, y: Any, at: Any, asked: Asked) -> Solved:
        from robustfit.api.inversion import answers, in_order, invert
        from robustfit.api.readings import Readings, check_names, responses, table_of

        model = self._first()._curve.model
        check_names(at, [self.by, *model.predictors])
        table = table_of(y, at, model)
        read_numbers(table, model)
        everyone = np.arange(len(table))
        each = [(label, everyone, _NOT_FITTED * (label in self.failures)) for label in (*self, *self.failures)]
        parts, values = [], responses(model, table, asked.output)
        for label, rows, reason in [*self._parts(table)] or each if table.find(self.by) else each:
            own = asked._replace(**{name: _on(getattr(asked, name), table, rows) for name in ("replicates", "sigma")})
            if not reason:
                curve = self[label]._curve
                found = invert(curve, Readings.of(curve, table.take(rows), own))
                parts.append(found | {"row": rows[found["row"]], "group": np.full(len(found["row"]), label, object)})
            for output, read in values.items() if reason else ():
                named = {} if model.outputs is None else {"output": output}
                parts.append(answers(rows, y=read[rows], group=label, reason=reason, **named))
        return in_order(parts)

    def predict(
        self,
        new: Any,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
        *,
        sigma: PerRow | None = None,
    ) -> Any:
        """As `Fit.predict`, for a table whose rows name their group. Those of a group without a fit get NaN."""
        groups: Any = self
        if not is_table(new):
            raise InputError(f"Give a table with the column '{groups.by}', or predict from one group's own fit.")
        table, model = as_table(new), self._first()._curve.model
        read_numbers(table, model)
        outputs = [None] if model.outputs is None else dict.fromkeys(model.outputs.tolist())
        found = {output: np.full((1 if interval is None else 3, len(table)), np.nan) for output in outputs}
        for label, rows, reason in self._parts(table):
            if not reason:
                own = groups[label].predict(table.take(rows), interval, level, sigma=_on(sigma, table, rows))
                for output, values in found.items():
                    values[:, rows] = own if output is None else own[output]
        bands = {output: values[0] if interval is None else Band(*values) for output, values in found.items()}
        return bands.get(None, bands)


def read_numbers(table: Table, model: Model) -> None:
    """Read the numeric columns as wholes: a part may not show how they are written, nor the row of a faulty cell."""
    for name in (*model.predictors, *model.optional):
        if name not in model.levels and table.find(name):
            table.numbers(name)


def _on(given: Any, table: Table, rows: Ints) -> Any:
    from robustfit.problem.checks import row_values

    return given if np.ndim(given) == 0 else row_values(given, table, "An array of replicates or sigma")[rows]
