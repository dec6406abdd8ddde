"""Models bound to their data."""
