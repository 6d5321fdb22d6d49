"""Engineering designs and test functions with few parameters, for budgets of a few dozen."""
