"""CMA-ES. It is our own because its state must be stored without pickle and take late results."""
