"""When a robot must stop, and how fast it may drive otherwise: its on-board pipeline, and the guard around it."""
