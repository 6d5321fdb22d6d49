"""Fills the template and the command for one trial."""
