"""The searches that descend to the nearest minimum."""
