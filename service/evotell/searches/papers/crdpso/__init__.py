"""Random drift particle swarms: the plain one, and CRDPSO. Equation numbers are CRDPSO's."""
