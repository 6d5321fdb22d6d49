"""The global search of `auto`: a Gaussian process of all results chooses each point."""
