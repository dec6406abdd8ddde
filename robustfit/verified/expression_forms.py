"""The affine forms of expressions of the parameters alone: constraints, and derived quantities."""

from collections.abc import Sequence

import numpy as np

from intervals._support import Ends, Floats, Ints
from intervals.expression import Node
from robustfit.costs.bounds import Affine
from robustfit.models.enclosures import GraphRows
from robustfit.verified.forms import CurvedRows, affine_from

_BY_ROW = ("value", "slack", "least", "most", "at_centre", "slopes")


class ExpressionForms:
    """Each has a tape of its own, or one that is undefined in a part of a box would cost the others their forms."""

    def __init__(self, nodes: Sequence[Node], names: Sequence[str]) -> None:
        self._rows = [CurvedRows(GraphRows([node], names, {})) for node in nodes]

    def enclose(self, box: Ends) -> Ends:
        """Return ends of the shape (boxes, expressions), which are NaN where one is defined nowhere."""
        found = [rows.enclose(*box, 0) for rows in self._rows]
        return Ends(np.hstack([one.lo[:, 0] for one in found]), np.hstack([one.hi[:, 0] for one in found]))

    def forms(self, box: Ends, centre: Floats) -> Affine:
        """Return forms about given centres, which may lie outside the boxes."""
        around = np.minimum(box.lo, centre), np.maximum(box.hi, centre), centre
        return joined_forms([affine_from(*around, *rows.about(*around)) for rows in self._rows])


def joined_forms(parts: Sequence[Affine]) -> Affine:
    """Set side by side the rows of forms on the same boxes, about the same centres."""
    return parts[0]._replace(
        **{name: np.concatenate([getattr(one, name) for one in parts], axis=-1) for name in _BY_ROW}
    )


def rows_at(form: Affine, places: Ints) -> Affine:
    """Return the forms of some of the boxes."""
    slopes = np.broadcast_to(form.slopes, (len(form.value), *form.slopes.shape[1:]))
    return Affine._make(part[places] for part in form._replace(slopes=slopes))
