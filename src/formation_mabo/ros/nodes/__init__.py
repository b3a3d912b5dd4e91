"""The five nodes. Each only turns messages into calls."""
