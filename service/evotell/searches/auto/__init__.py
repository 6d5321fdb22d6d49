"""The default optimizer: a policy, and the local search that it begins with."""
