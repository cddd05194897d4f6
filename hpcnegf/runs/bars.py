"""A progress bar that suits the place where the output ends up."""

import html
import os
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcnegf.parallel.launch import Launch, detect_launch

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun")


class TerminalBar:
    def __init__(self, last: int) -> None:
        self._last = last
        self._bar: Any = None

    def show(self, step: int, text: str) -> None:
        if self._bar is None:
            self._bar = _open_tqdm(step, self._last, text)
        self._bar.n = step
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class NotebookBar:
    """Plain HTML, since tqdm's needs widgets that many notebooks lack."""

    def __init__(self, last: int) -> None:
        from IPython.display import display

        self._last = last
        self._place = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, step: int, text: str) -> None:
        bar = f'<progress value="{step}" max="{self._last}"></progress> {html.escape(text)}'
        self._place.update({"text/html": bar, "text/plain": text}, raw=True)

    def close(self) -> None:
        self._place.update({"text/plain": ""}, raw=True)


def kind_of_bar() -> Any:
    """One of the two classes, or None for a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if getattr(shell, "kernel", None) is not None:
        return NotebookBar
    return TerminalBar if shows_on_terminal() else None


def _open_tqdm(step: int, last: int, text: str) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread of its own

    Bar.set_lock(threading.RLock())  # the usual one is a semaphore, which a killed job leaks
    return Bar(
        desc=text,
        total=last,
        initial=step,
        file=sys.stdout,
        leave=False,
        ncols=shutil.get_terminal_size().columns - 1,
        nrows=2,
        ascii="-#",
        bar_format="[{bar:24}] {desc}",
    )


def shows_on_terminal() -> bool:
    """Whether this process's output ends up on a terminal.

    A rank cannot tell from its own: MPICH always gives it a pipe, and Open MPI a pseudo-terminal.
    """
    if os.environ.get("TERM") == "dumb":
        return False
    if detect_launch() == Launch():
        return sys.stdout.isatty()
    import psutil

    with suppress(OSError, psutil.Error):
        for ancestor in psutil.Process().parents():
            if ancestor.name().startswith(_LAUNCHERS):
                output = Path(f"/proc/{ancestor.pid}/fd/1").readlink()
                return str(output).startswith(("/dev/pts/", "/dev/tty"))
    return False
