"""Evaluating trials: the loop, and the ways to get a result."""
