"""The simulated plant and stand-in bases: the only readers of a scenario's `truth`."""
