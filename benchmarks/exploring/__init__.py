"""Sensitivity and prediction, on published test functions."""
