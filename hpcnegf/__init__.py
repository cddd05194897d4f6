"""Nonequilibrium Green's functions on the full contour, a moving window and in the steady state."""

__version__ = "0.1.0"
