"""The parts of `benchmarks.quality`: the tasks, and the contestants."""
