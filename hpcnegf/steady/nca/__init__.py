"""Steady states of a site that is solved in the non-crossing approximation."""
