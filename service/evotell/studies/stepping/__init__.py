"""Runs a study's search one step at a time, and stores its state."""
