"""The thin public classes and functions that run a task."""
