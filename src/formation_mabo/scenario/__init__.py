"""The scenario file: reading it, its keys, graphs and references."""
