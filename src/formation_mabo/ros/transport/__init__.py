"""Messages, QoS, the clock and parameters."""
