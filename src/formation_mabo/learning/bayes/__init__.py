"""Gaussian processes, their acquisitions, and consensus on them."""
