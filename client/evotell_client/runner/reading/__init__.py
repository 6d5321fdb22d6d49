"""Finds the results in what a simulator has written, in bounded memory."""
