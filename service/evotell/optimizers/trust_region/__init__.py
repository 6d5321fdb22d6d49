"""A local search on models of all outputs, for problems with limits or discrete parameters."""
