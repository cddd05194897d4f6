"""Whether a step is short enough for the fastest motion of a model."""

from collections.abc import Mapping

from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.numerics.weights import DOUBTFUL_PHASE, UNUSABLE_PHASE


def check_step(h: float, rates: Mapping[str, float]) -> None:
    """Refuse, or warn of, a step h that is too long for one of the `rates`, named by its cause."""
    cause, rate = max(rates.items(), key=lambda item: item[1])
    if h * rate <= DOUBTFUL_PHASE:
        return
    message = (
        f"h = {h:g} is too large for {cause}, {rate:.3g}: a phase turns by {h * rate:.2g} "
        f"radians in one step. Take h = {0.25 / rate:.2g} or less."
    )
    if "field" in cause:
        message += " If A(t) has a jump or noise, smooth it."
    if h * rate > UNUSABLE_PHASE:
        raise InputError(message)
    warn_of_doubt(message)
