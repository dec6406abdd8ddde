"""Guaranteed integration of ordinary differential equations."""
