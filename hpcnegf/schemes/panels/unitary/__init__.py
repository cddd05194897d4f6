"""Panels for a model with no Σ(t, t′), in which G_k is a product of wave functions."""
