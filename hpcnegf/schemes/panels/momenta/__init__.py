"""Panels with a self-energy for each momentum."""
