"""The searches of `auto` for a noisy simulator."""
