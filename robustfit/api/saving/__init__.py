"""Saved fits. `docs/calibration.md` describes their file."""
