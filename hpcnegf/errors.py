"""What can go wrong, by what the user has to do about it."""

import inspect
import warnings


class InputError(ValueError):
    """An argument, input key or file is wrong. The command line exits with status 2."""


class UnknownFormatError(InputError):
    """A file is not in the format that was tried, though another reader may know it."""


class RunError(RuntimeError):
    """A run failed after it started. The command line exits with status 1."""


class ConvergenceError(RunError):
    """A self-consistency loop did not converge, or the propagation diverged."""


class AccuracyWarning(UserWarning):
    """A result was computed, but there is a measured reason to doubt it."""


class InstabilityWarning(AccuracyWarning):
    """A thermal state is unstable. That is harmless in an iterate of a self-consistency loop."""


class RegimeWarning(AccuracyWarning):
    """The approximation is used outside of the regime that it is made for."""


def other_model(what: str) -> InputError:
    return InputError(
        f"{what} gives other values than in the run that is to be resumed. Go on with the same "
        "model, or start a new run in another directory."
    )


def not_hermitian(what: str) -> InputError:
    return InputError(
        f"{what} has to be Hermitian, but it was given a slice that differs from its conjugate. "
        "If that is only discretisation error, store `slice.hermitian()`."
    )


def warn_of_doubt(message: str, kind: type[AccuracyWarning] = AccuracyWarning) -> None:
    """Issue an AccuracyWarning that points at the user's line, however far up that is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("hpcnegf.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
