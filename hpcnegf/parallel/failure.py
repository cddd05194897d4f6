"""Ending a job after an error: one message, and no rank left waiting."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from types import TracebackType
from typing import Any

from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.parallel.communicator import Communicator

PATIENCE_SECONDS = 5.0

# What `launch.world` has found out so far. An error may come at any stage of that.
_ranks: Communicator | None = None
_is_spokesman = True


def watch(ranks: Communicator | None, *, is_spokesman: bool) -> None:
    """From now on an uncaught exception ends the whole job, and one rank shows the warnings."""
    global _ranks, _is_spokesman
    _ranks, _is_spokesman = ranks, is_spokesman
    sys.excepthook = _report_uncaught
    if ranks and not is_spokesman:
        warnings.showwarning = partial(_show_unless_shared, warnings.showwarning)


def is_spokesman() -> bool:
    """Whether this is rank 0, even if the ranks could not be joined."""
    return _is_spokesman


def report(error: BaseException, text: str, status: int) -> None:
    """Print `text` once if all ranks have failed; abort the job if only some have."""
    if _ranks is not None:
        _report_among(_ranks, repr(error), text, status)
    elif _is_spokesman or not isinstance(error, InputError):
        _print(text)
    else:
        # A launcher kills the other processes when one exits, perhaps before the first has spoken.
        time.sleep(PATIENCE_SECONDS)


def _report_among(ranks: Communicator, identity: str, text: str, status: int) -> None:
    if not ranks.have_all_failed():
        _print(f"Rank {ranks.rank} of {ranks.size} failed, which ends the job.\n{text}")
        time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
        ranks.abort(status)
        return
    texts: dict[str, str] = {}
    for kind, wording in ranks.gather((identity, text)):
        texts.setdefault(kind, wording)
    for wording in list(texts.values())[:3]:
        _print(wording)
    ranks.barrier()  # nobody exits before rank 0 has spoken


def _report_uncaught(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    report(error, "".join(traceback.format_exception(kind, error, trace)), 1)


def _show_unless_shared(
    show: Callable[..., None], message: Warning | str, category: type[Warning], *place: Any
) -> None:
    if not issubclass(category, AccuracyWarning):
        show(message, category, *place)


def _print(text: str) -> None:
    sys.stdout.flush()
    print(text.rstrip(), file=sys.stderr, flush=True)
