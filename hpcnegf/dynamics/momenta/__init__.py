"""Self-consistency with a self-energy for each momentum."""
