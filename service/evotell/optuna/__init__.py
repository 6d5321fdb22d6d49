"""Evotell's search as a sampler for Optuna."""

from evotell.optuna.sampler import EvotellSampler

__all__ = ["EvotellSampler"]
