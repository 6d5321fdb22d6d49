"""Noisy simulations, whose true mean is known."""
