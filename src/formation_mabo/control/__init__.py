"""The controllers: the problem, coordination between neighbours, avoidance, and the agents."""
