"""Learners. They see parameters, costs, commands and measurements, and know nothing of MPC."""
