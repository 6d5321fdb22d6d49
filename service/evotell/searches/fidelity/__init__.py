"""The search of a study that has a cheap level beside the one that counts."""
