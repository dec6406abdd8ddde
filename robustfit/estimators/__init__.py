"""Estimators, with their losses and scales."""
