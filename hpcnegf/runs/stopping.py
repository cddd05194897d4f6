"""When to write a checkpoint and when to stop. All ranks decide alike, from one small message."""

import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType

from hpcnegf.arguments import whole
from hpcnegf.durations import as_seconds, parse_duration
from hpcnegf.errors import InputError
from hpcnegf.parallel import world

STOPPED_STATUS = 75  # EX_TEMPFAIL of sysexits.h

_SLURM_SLACK_SECONDS = 5.0  # it counts whole seconds, and the job script has to end too
_GRACE_SECONDS = 2.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Stopped(SystemExit):
    """A run stopped early, at `step`, and its checkpoint is ready to be resumed.

    In a run to a given accuracy, `step` counts the outputs and `time` is that of the last one.
    `step` is −1 if the thermal state was not finished, and then there is no checkpoint.
    Unless it is caught, the script ends quietly with exit status 75, like the command line.
    """

    def __init__(self, step: int, reason: str, time: float | None = None) -> None:
        super().__init__(STOPPED_STATUS)
        self.step = step
        self.reason = reason
        self.time = time

    def __reduce__(self) -> tuple[type, tuple[int, str, float | None]]:
        return Stopped, (self.step, self.reason, self.time)

    def __str__(self) -> str:
        if self.step < 0:
            return f"stopped in the thermal state ({self.reason})"
        where = f"step {self.step}" if self.time is None else f"t = {self.time:g}"
        return f"stopped at {where} ({self.reason})"


@dataclass
class _Job:
    started: float = field(default_factory=time.monotonic)
    last_run_ended: float = -math.inf
    signal_number: int = 0
    signalled: float = math.inf
    is_to_end: bool = False

    @property
    def is_overdue(self) -> bool:
        """Whether a signal to end has waited for long enough."""
        return self.is_to_end and time.monotonic() > self.signalled + _GRACE_SECONDS

    def note(self, number: int, frame: FrameType | None) -> None:
        # A second Ctrl-C does not wait. The first may come twice, from terminal and launcher.
        if number == signal.SIGINT and time.monotonic() > self.signalled + 0.5:
            raise KeyboardInterrupt
        if not self.signal_number:
            self.signal_number, self.signalled = number, time.monotonic()
        self.is_to_end |= number != signal.SIGUSR1


_jobs: list[_Job] = []


@contextmanager
def stoppable(signals: Sequence[int] = _SIGNALS) -> Iterator[None]:
    """Within this block a signal to stop only leaves a note, for `Schedule` to find.

    Wall time counts from the start of the outermost block.
    """
    job = _jobs[0] if _jobs else _Job()
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, job.note) for number in signals if is_main}
    _jobs.append(job)
    try:
        yield
    finally:
        _jobs.pop().last_run_ended = time.monotonic()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Ctrl-C on any rank waits for the end of the block, and comes on all. A second does not."""
    with stoppable([signal.SIGINT]):
        yield
        is_interrupted = world().max(_jobs[0].signal_number)
    if is_interrupted:
        raise KeyboardInterrupt


class EndedError(Exception):
    """A signal to end has cut short work that leaves nothing to save. It has the signal's name."""


def heed_signal_to_end() -> None:
    """Call it now and then in such work. What is done within seconds is let finish."""
    if _jobs and (job := _jobs[0]).is_overdue:
        raise EndedError(signal.Signals(job.signal_number).name)


def run_seconds() -> float:
    """The wall time of this job, without that of its earlier runs."""
    return time.monotonic() - max(_jobs[0].started, _jobs[0].last_run_ended)


class Schedule:
    """The checkpoints and the end of one job. Use it inside `stoppable`. Collective.

    SLURM's limit holds besides `walltime`. `checkpoint_every` is a number of steps
    or a length of time such as "15m".
    """

    def __init__(self, walltime: str | float | None, checkpoint_every: int | str = "15m") -> None:
        self._every_steps, self._every_seconds = 0, math.inf
        if isinstance(checkpoint_every, str):
            self._every_seconds = parse_duration(checkpoint_every, "checkpoint_every")
        else:
            self._every_steps = whole("checkpoint_every", checkpoint_every, 1)
        self._job = _jobs[0]
        self._last_step_at = self._last_checkpoint_at = now = time.monotonic()
        own = math.inf if walltime is None else as_seconds(walltime) - (now - self._job.started)
        self.budget = min(own, world().on_root(slurm_time_left) - _SLURM_SLACK_SECONDS)
        # Time for the closing lines and the launcher's own end.
        self._deadline = now + self.budget - min(30.0, 1 + 0.02 * abs(self.budget))
        self._step_seconds = 0.0
        self._last_step: int | None = None
        self._seconds_per_size: float | None = None

    def before_first_step(self) -> None:
        """Raise `Stopped` unless the first checkpoint comes soon after a signal to end.

        SIGUSR1 asks for that checkpoint, without which a chain of jobs would never get on.
        """
        job = self._job
        if number := int(world().max(job.signal_number if job.is_overdue else 0)):
            raise Stopped(-1, signal.Signals(number).name)

    def after_step(self, step: int, save: Callable[[], None], size: float = 1.0) -> None:
        """Call `save` if a checkpoint is due, and then raise `Stopped` if it is time to stop.

        `size` is any measure that grows like the checkpoint.
        """
        now = time.monotonic()
        # The longest recent step; a slow one is forgotten after a few dozen.
        self._step_seconds = max(now - self._last_step_at, 0.9 * self._step_seconds)
        is_old = now - self._last_checkpoint_at >= self._every_seconds
        number, is_late, is_due = self._agree(size, is_old)
        # A stretch of time may cover many steps, or none.
        before, self._last_step = step - 1 if self._last_step is None else self._last_step, step
        every = self._every_steps
        if number or is_late or is_due or (every and step // every > before // every):
            self.checkpoint(save, size)
            # Its cost is now measured rather than guessed, which may leave time to go on.
            number, is_late, _ = self._agree(size, False)
            if number or is_late:
                raise Stopped(step, signal.Signals(number).name if number else "wall time")
        self._last_step_at = time.monotonic()

    def checkpoint(self, save: Callable[[], None], size: float = 1.0) -> None:
        """Call `save` now, and note its cost."""
        start = time.monotonic()
        save()
        self._last_step_at = self._last_checkpoint_at = time.monotonic()
        self._seconds_per_size = (self._last_checkpoint_at - start) / size

    def _agree(self, size: float, is_old: bool) -> list[int]:
        if self._seconds_per_size is None:
            reserve = min(self.budget / 2, 3600.0)
        else:
            reserve = 2 * self._seconds_per_size * size
        is_late = time.monotonic() + reserve + 2 * self._step_seconds > self._deadline
        return world().max([self._job.signal_number, is_late, is_old]).tolist()


def slurm_time_left() -> float:
    """Seconds until SLURM ends this job; infinite outside a job or if it has no limit."""
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return math.inf
    # squeue knows of a limit that was changed after the start; the variable exists since 23.02.
    with suppress(OSError, subprocess.SubprocessError, InputError):
        command = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
        lines = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
        # The last task of an array has the array's own id, which lists the other tasks too.
        for words in map(str.split, lines.splitlines()):
            if words[:1] == [job]:
                return parse_duration(words[-1])
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdecimal() else math.inf
