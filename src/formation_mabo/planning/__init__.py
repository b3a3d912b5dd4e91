"""Plans: routes, a formation through narrow places, and robots untangled. It only computes."""
