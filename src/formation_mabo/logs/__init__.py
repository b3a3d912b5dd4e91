"""Logs that users recorded themselves: reading them, and fitting a robot's model to them."""
