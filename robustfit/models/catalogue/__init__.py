"""Named models that find their own start."""

from robustfit.models.catalogue.entries import Entry, listing

__all__ = ["Entry", "listing"]
