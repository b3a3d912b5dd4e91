"""Gives each robot its target as the run goes on, and decides when to plan."""
