"""Weights, imaginary axes, transforms and mixing. Nothing here knows a Green's function."""
