"""SHADE with a shrinking population, and CLSHADE, which builds on it."""
