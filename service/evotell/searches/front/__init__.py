"""The search of `auto` for several objectives."""
