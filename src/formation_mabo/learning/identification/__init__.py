"""Fits an agent's model to its commands and measurements: `base_fit` for a base, `plugin_fit` for any other plant."""
