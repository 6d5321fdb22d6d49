"""A local search on models of the objective and the limits."""
