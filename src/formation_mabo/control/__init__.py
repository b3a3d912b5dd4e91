"""The controllers: the problem, its acados solver, coordination between neighbours, and the agent."""
