"""One group's optimal control problem, and its plan from step to step."""
