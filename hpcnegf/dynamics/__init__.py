"""The physics of a run in time: the initial state and the self-consistent steps."""
