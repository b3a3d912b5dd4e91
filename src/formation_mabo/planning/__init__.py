"""Path planning: the global path, formation scaling, prioritised planning, smoothing and timing. It does no I/O."""
