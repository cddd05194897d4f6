"""Self-consistency with a site that is solved in the non-crossing approximation."""
