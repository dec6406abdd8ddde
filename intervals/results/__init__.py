"""What searches and integrations return, as plain data."""

from typing import TYPE_CHECKING

from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.results.result import Frame, Result, Status
    from intervals.results.searches import (
        Box,
        Cluster,
        Paving,
        Progress,
        Proof,
        Roots,
        SearchResult,
        SetResult,
        clusters_frame,
        named_box,
    )
    from intervals.results.trajectories import EnclosureMethod, Trajectories
else:
    __getattr__ = lazy_exports(globals())
