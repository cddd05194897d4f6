"""A run of an Anderson impurity, in which each rank solves its share of the biases."""

import time
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from hpcnegf.durations import format_duration
from hpcnegf.parallel import world
from hpcnegf.runs import steady_output as output
from hpcnegf.schemes.steady.accuracy import Assessment
from hpcnegf.steady.impurity import Impurity
from hpcnegf.storage.directory import PathLike, RunDirectory


def run(
    impurity: Impurity, biases: list[float], directory: PathLike, *, input: str, force: bool
) -> None:
    """A bias takes milliseconds, so there is no checkpoint and nothing to stop."""
    started = time.perf_counter()
    with RunDirectory.create(directory, task="anderson", input=input, force=force) as d:
        with world().together():
            mine = [_solve_for_file(impurity, biases[i]) for i in world().share(len(biases))]
        solved = [entry for part in world().gather(mine) for entry in part]  # on rank 0 alone
        rows = [row for row, _ in solved]
        worst = world().on_root(lambda: reduce(Assessment.worst, [found for _, found in solved]))
        content = {path: np.array([row[path] for row in rows]) for row in rows[:1] for path in row}
        densities = [row["observables/density"] for row in rows]
        doubts = world().on_root(
            lambda: impurity.doubts_of_strength(min(densities, key=lambda n: abs(n - 1)))
        )
        output.write_results(d, impurity.grid, content, worst, doubts=doubts)
        d.say(_table(rows))
        d.say(f"finished in {format_duration(time.perf_counter() - started)}")
        output.report_accuracy(d, worst, doubts)


def _solve_for_file(impurity: Impurity, bias: float) -> tuple[dict[str, Any], Assessment]:
    state, assessment = replace(impurity, bias=bias).solve()
    transport = {
        "observables/bias": bias,
        "observables/current": state.current,
        "observables/current_right": state.current_right,
    }
    return output.datasets(state, assessment) | transport, assessment


def _table(rows: list[dict[str, Any]]) -> str:
    columns = ("bias", "current", "density", "interaction_energy")
    lines = ["".join(f"{name:>20}" for name in columns)]
    lines += ["".join(f"{row[f'observables/{name}']:>20.12g}" for name in columns) for row in rows]
    return "\n".join(lines)
