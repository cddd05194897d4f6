"""The input schema, the tasks and the run loop."""
