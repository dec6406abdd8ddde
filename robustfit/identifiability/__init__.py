"""Structural and practical identifiability."""
