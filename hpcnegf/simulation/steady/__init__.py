"""The two steady-state tasks."""
