"""Trade-offs between several objectives."""
