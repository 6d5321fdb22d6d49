"""Starts a simulation, and ends all that it has started."""
