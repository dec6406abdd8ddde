"""Text, HTML and plots of results."""

from typing import TYPE_CHECKING

from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.present.axes import place_labels, scales, set_scale
    from intervals.present.document import Document, Listing, Section
    from intervals.present.figures import DARK, LIGHT, MEDIUM, PALE, STRONG, Panel, check_picture_path, label, legend
    from intervals.present.page import as_html
    from intervals.present.presenter import describe
    from intervals.present.terminal import as_text, remark_lines
    from intervals.present.views.drawing import cluster_panels
    from intervals.present.views.of_pavings import set_panels, set_section
    from intervals.present.views.of_proofs import minimisers_section, minimum_claims, minimum_finding, tie_count
    from intervals.present.views.of_trajectories import trajectory_lines
    from intervals.present.views.phrases import (
        box_in_words,
        boxes_listing,
        certainty,
        clusters_below,
        constraints_in_words,
        correlation_listing,
        counted,
        effort,
        enclosure,
        figure,
        listed,
        point_in_words,
        sentence,
        verb,
    )
else:
    __getattr__ = lazy_exports(globals())
