"""Covariance, intervals, tests and diagnostics."""
