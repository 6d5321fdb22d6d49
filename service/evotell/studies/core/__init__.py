"""A study within one transaction: its spec, its counters, and the queues of its search."""
