"""The search of `auto` for several objectives: evolution on surrogates, guided by hypervolume."""
