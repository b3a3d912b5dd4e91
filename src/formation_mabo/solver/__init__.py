"""acados: finding it, generating and caching solvers, and the C bridge. It knows nothing of robots."""
