"""What every result of both packages can do."""

import os
from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Literal

if TYPE_CHECKING:
    import pandas as pd

Scale = Literal["linear", "log"] | None
Frame = tuple[tuple[str, Any], dict[str, Any]]
"""The name and the values of an index, and the columns by their names."""


class Status(StrEnum):
    """How much a search or an integration proved. What it reports as proved is valid in every case.

    It equals its text: "proved"; "incomplete" if a budget ran out or a doubt remains; "empty" if no point qualifies.
    Twins may also be "counted": a random test found them all, which is very likely right and is no proof.
    """

    PROVED = "proved"
    INCOMPLETE = "incomplete"
    EMPTY = "empty"
    COUNTED = "counted"


class Result:
    """Plain data that can be described and drawn. The code for that is loaded only when it is asked for."""

    _view: ClassVar[str]
    """The module whose `describe(result)` and `panels(result)` give the presenter this result's words and plots."""

    def summary(self) -> str:
        """Return the result in plain words and tables."""
        from intervals.present.presenter import summary

        return summary(self)

    def panels(self) -> list[Any]:
        """Return the plots of this result, undrawn. Each has a `kind`, a `caption` and a `draw(ax)`."""
        from intervals.present.presenter import panels

        return panels(self)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str | Sequence[str] | None = None,
        ax: Any = None,
        xscale: Scale = None,
        yscale: Scale = None,
    ) -> Any:
        """Draw the result, and return the matplotlib figure.

        Args:
            path: Where to save the picture. Its ending, such as .png, .svg or .pdf, gives the format.
            kind: The name of a plot, or several. By default all are drawn.
            ax: matplotlib axes, on which only the first plot is then drawn.
            xscale: "linear" or "log", for a fit's predictor. By default it is logarithmic if it spans decades.
            yscale: The same for its response, which by default is linear.
        """
        from intervals.present.axes import scales
        from intervals.present.presenter import plot

        with scales(xscale, yscale):
            return plot(self, path, kind, ax)

    def report(self, path: str | os.PathLike[str], *, xscale: Scale = None, yscale: Scale = None) -> None:
        """Save the result, with its plots, as an HTML page that needs no other file. The scales are as for `plot`."""
        from intervals.present.axes import scales
        from intervals.present.presenter import report

        with scales(xscale, yscale):
            report(self, path)

    def to_frame(self) -> "pd.DataFrame":
        """Return the result's main table as a data frame: a row for each parameter, cluster, time or fit."""
        import pandas as pd

        index, columns = self._frame()
        return pd.DataFrame(columns, index=pd.Index(index[1], name=index[0]))

    def _frame(self) -> Frame:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from intervals.present.page import as_cell
        from intervals.present.presenter import describe

        return as_cell(describe(self))
