"""The compiled loops behind `kernel`."""
