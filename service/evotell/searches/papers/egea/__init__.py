"""EGEA, the ethnic group evolution algorithm. Equation numbers are the paper's."""
