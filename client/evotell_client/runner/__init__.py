"""Runs a command-line simulator for each trial."""
