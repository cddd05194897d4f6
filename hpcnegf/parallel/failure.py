"""Ending a job after an error: one message, and no rank left waiting."""

import math
import sys
import time
import traceback
from types import TracebackType
from typing import TYPE_CHECKING

from hpcnegf.errors import InputError

if TYPE_CHECKING:
    from hpcnegf.parallel.mpi import MpiCommunicator

_PATIENCE_SECONDS = 5.0

# What `launch.world` has found out so far. An error may come at any stage of that.
_ranks: "MpiCommunicator | None" = None
_is_spokesman = True


def watch(ranks: "MpiCommunicator | None", *, is_spokesman: bool) -> None:
    """From now on, let an uncaught exception in a script end the whole job."""
    global _ranks, _is_spokesman
    _ranks, _is_spokesman = ranks, is_spokesman
    sys.excepthook = _report_uncaught


def report(error: BaseException, text: str, status: int) -> None:
    """Print `text` once if all ranks have failed; abort the job if only some have."""
    if _ranks is not None:
        _report_among(_ranks, repr(error), text, status)
    elif _is_spokesman or not isinstance(error, InputError):
        _print(text)
    else:
        # A launcher kills the other processes when one exits, perhaps before the first has spoken.
        time.sleep(_PATIENCE_SECONDS)


def _report_among(ranks: "MpiCommunicator", identity: str, text: str, status: int) -> None:
    # Low ranks give up first, so that hundreds of them do not all print before the abort.
    patience = _PATIENCE_SECONDS + 0.5 * math.log2(1 + ranks.rank)
    failures = ranks.gather_failures((identity, text), patience)
    if failures is None:
        _print(f"Rank {ranks.rank} of {ranks.size} failed, which ends the job.\n{text}")
        time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
        ranks.abort(status)
        return
    first_texts = dict(reversed(failures))
    for distinct in list(dict.fromkeys(identity for identity, _ in failures))[:3]:
        _print(first_texts[distinct])
    ranks.gather_failures(None, math.inf)  # nobody exits before rank 0 has spoken


def _report_uncaught(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    report(error, "".join(traceback.format_exception(kind, error, trace)), 1)


def _print(text: str) -> None:
    sys.stdout.flush()
    print(text.rstrip(), file=sys.stderr, flush=True)
