"""The space of a study. Every search, every statistic and the check for repeats ask it."""

from evotell.domain.domain import Domain

__all__ = ["Domain"]
