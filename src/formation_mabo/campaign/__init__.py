"""Episodes, the engine that runs them in one process, the learning loop and the run folder."""
