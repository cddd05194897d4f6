"""Gauss collocation on panels of time, which chooses its own resolution and memory."""
