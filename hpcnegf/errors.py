"""What can go wrong, by what the user has to do about it."""


class InputError(ValueError):
    """An argument, input key or file is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run failed after it started. The command line exits with status 1."""


class ConvergenceError(RunError):
    """A self-consistency loop did not converge, or the propagation diverged."""


class AccuracyWarning(UserWarning):
    """A result was computed, but there is a measured reason to doubt it."""
