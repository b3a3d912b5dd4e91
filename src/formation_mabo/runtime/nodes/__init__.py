"""The nodes of the `robots` engine. Each turns messages and timers into calls of the objects that decide."""
