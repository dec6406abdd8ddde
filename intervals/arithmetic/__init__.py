"""Outward-rounded arithmetic: the only code that reasons about rounding errors."""
