"""Fits of models to measurements."""
