"""The run loop: recording, reporting, checkpoints and stopping in time."""
