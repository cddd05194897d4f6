"""Dyson and Volterra equations, convolutions and free functions."""
