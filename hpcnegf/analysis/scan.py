"""A scan: one run for each combination of values, each in a directory of its own."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcnegf.arguments import force_or_resume, whole
from hpcnegf.errors import AccuracyWarning, InputError, RunError, warn_of_doubt
from hpcnegf.options import Limit
from hpcnegf.parallel import world
from hpcnegf.parallel.launch import as_world
from hpcnegf.runs.results import StoredResults
from hpcnegf.runs.stopping import Stopped, stoppable
from hpcnegf.storage.layout import RESULTS, SCAN_DATASET
from hpcnegf.storage.recovery import require_unused

MOST_RUNS = Limit(100_000, "runs")


@dataclass(frozen=True)
class Job:
    """`check` refuses what `run` would. That takes a directory, and whether to force or resume."""

    check: Callable[[], object]
    run: Callable[[Path, bool, bool], object]


@dataclass(frozen=True)
class Outcome:
    """What a group of ranks has to tell of a run."""

    name: str
    doubts: list[tuple[str, type[AccuracyWarning]]]
    failure: str | None = None
    stop: Stopped | None = None


class Scan:
    """`make` turns one value of each axis, by name, into a job. Collective."""

    def __init__(
        self,
        axes: Mapping[str, Sequence[Any]],
        make: Callable[[dict[str, Any]], Job],
        directory: Path,
    ) -> None:
        MOST_RUNS.require(math.prod(map(len, axes.values())), "The scan has", "Take fewer values.")
        for name, values in axes.items():
            if not values or len({*map(_spelt, values)}) < len(values):
                raise InputError(f"{name} = {list(values)} needs values, and each of them once.")
        self.axes, self.directory, self._make = axes, directory, make
        self.points: dict[str, dict[str, Any]] = {}
        """The values of each run, by the name of its directory."""
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            self.points[",".join(f"{name}={_spelt(x)}" for name, x in point.items())] = point

    @stoppable()  # one wall time for all runs
    def run(
        self,
        *,
        ranks_per_run: int | None = None,
        part: tuple[int, int] = (0, 1),
        force: bool = False,
        resume: bool = False,
        quiet: bool = False,
    ) -> list[str]:
        """Return what has failed, which ends no other run. Raise `Stopped` if time runs out."""
        force_or_resume(force, resume, self.directory)
        ranks, names = world(), _part_of(list(self.points), part)
        groups = min(ranks.size, len(names)) or 1
        if ranks_per_run is not None:
            groups = _group_count(ranks_per_run, ranks.size)
        with ranks.together():
            for name in names if ranks.is_root else ():
                require_unused(self.directory / name, may_hold_a_run=force or resume)
        number = ranks.rank * groups // ranks.size
        mine, outcomes = names[number::groups], []
        with ranks.split(number) as group:
            with ranks.together(), as_world(group), warnings.catch_warnings(action="ignore"):
                for name in mine:
                    self._check(name)
            with as_world(group):
                for name in mine:
                    outcomes.append(self._run(name, force, resume, quiet))
                    if outcomes[-1].stop:
                        break
            told = ranks.broadcast(ranks.gather(outcomes if group.is_root else []))
        return _verdict([outcome for some in told for outcome in some])

    def gather(self, failures: list[str], is_part: bool) -> Any:
        """The dataset, which is written with its figure; None while other parts are at work."""

        def report() -> Any:
            from hpcnegf.analysis.scan_report import report

            status = {name: self._status(name) for name in self.points}
            if is_part and "unfinished" in status.values():
                return None
            return report(self.axes, status, self.directory)

        dataset = world().on_root(report)
        if failures:
            rest = [f"The others are in {self.directory / SCAN_DATASET}."] * (dataset is not None)
            raise RunError("\n".join([*failures, *rest]))
        return dataset

    def _status(self, name: str) -> str:
        path = self.directory / name
        return StoredResults(path).status if (path / RESULTS).exists() else "unfinished"

    def _check(self, name: str) -> None:
        try:
            self._make(self.points[name]).check()
        except InputError as error:
            raise InputError(f"With {name}: {error}") from None

    def _run(self, name: str, force: bool, resume: bool, quiet: bool) -> Outcome:
        if world().is_root and not quiet:
            print(f"\nRun {list(self.points).index(name) + 1} of {len(self.points)}: {name}")
        failure = stop = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                self._make(self.points[name]).run(self.directory / name, force, resume)
            except Stopped as stopped:
                stop = stopped
            except (InputError, RunError) as error:
                if not world().have_all_failed():
                    raise
                failure = str(error)
        return Outcome(name, list(map(_as_doubt, caught)), failure, stop)


def _as_doubt(warning: warnings.WarningMessage) -> tuple[str, type[AccuracyWarning]]:
    kind = warning.category
    return str(warning.message), kind if issubclass(kind, AccuracyWarning) else AccuracyWarning


def _verdict(outcomes: list[Outcome]) -> list[str]:
    for outcome in outcomes:
        for doubt, kind in outcome.doubts:
            warn_of_doubt(f"With {outcome.name}: {doubt}", kind)
    failures = [f"The run with {x.name} failed: {x.failure}" for x in outcomes if x.failure]
    for stop in (outcome.stop for outcome in outcomes if outcome.stop):
        for failure in failures:
            warn_of_doubt(failure)
        raise stop
    return failures


def _part_of(names: list[str], part: tuple[int, int]) -> list[str]:
    index, count = part
    if not whole("the index of the part", index, 0) < whole("the number of parts", count):
        raise InputError(f"There is no part {index} of {count}. They count from 0 to {count - 1}.")
    return names[index::count]


def _group_count(ranks_per_run: int, ranks: int) -> int:
    if ranks % whole("ranks_per_run", ranks_per_run):
        raise InputError(f"{ranks_per_run} ranks for each run do not divide the job's {ranks}.")
    return ranks // ranks_per_run


def _spelt(value: Any) -> str:
    """As part of the name of a directory."""
    return str(value).replace(" ", "").replace("/", "_")
