"""The guard: when a robot must stop, and how fast it may drive otherwise."""
