"""The run loop: advance, record, and checkpoint or stop. New and resumed runs share it."""

import json
import time
import warnings
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from hpcnegf.durations import format_duration
from hpcnegf.dynamics.probes.arpes import spectra_probe
from hpcnegf.dynamics.probes.bands import occupations_probe
from hpcnegf.dynamics.probes.momenta import Resolved
from hpcnegf.dynamics.probes.observables import Observables
from hpcnegf.dynamics.probes.order import Order
from hpcnegf.dynamics.probes.probe import Probe, doubts_of
from hpcnegf.dynamics.probes.regime import Regime
from hpcnegf.dynamics.probes.trust import Trust
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.scheme_choice import checked_scheme_for
from hpcnegf.errors import AccuracyWarning, InputError, RunError, warn_of_doubt
from hpcnegf.greens.scheme import Scheme
from hpcnegf.models.lattice import recorded_count, traits_of
from hpcnegf.parallel import threads, world
from hpcnegf.runs.estimates.fit import require_fit
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.recording import Recording
from hpcnegf.runs.report import Report
from hpcnegf.runs.slices import write_slices, write_two_time
from hpcnegf.runs.stopping import Schedule, Stopped
from hpcnegf.storage.directory import RunDirectory
from hpcnegf.storage.layout import RESULTS, SLICES, TWO_TIME


class Runner:
    """One job of a run. Whatever can be refused is refused on construction. Collective."""

    @threads.serial_libraries()
    def __init__(
        self, problem: Problem, plan: Plan, walltime: str | float | None, has_past: bool = False
    ) -> None:
        self._problem, self._plan = problem, plan
        plan.check(problem, has_past)
        self._schedule = Schedule(walltime, plan.checkpoint_every)
        with warnings.catch_warnings(action="ignore"):  # the propagator warns, once there is a log
            self._scheme = checked_scheme_for(problem, plan.course)
        self._probes = probes_for(problem, self._scheme, plan)
        self._occupations = occupations_probe(problem, plan.occupation_every or plan.every)
        require_fit(problem, plan, has_past=has_past)
        self._step = -1  # the newest output that is recorded
        self._occupations_step = -1  # the G_k may lag

    @threads.serial_libraries()
    def start(self, directory: RunDirectory, start_from: Path | None) -> None:
        self._set_up(directory)
        with self._timed("initial state"):
            if start_from is None:
                self._begin()
            else:
                from hpcnegf.dynamics.start import begin_from

                begin_from(self._propagator, start_from)
        self._attach_probes()
        self._proceed(is_new=True)

    @threads.serial_libraries()
    def resume(self, directory: RunDirectory) -> None:
        checkpoint = directory.checkpoint
        self._step = self._occupations_step = int(checkpoint.get("run/step"))
        where = self._scheme.name_output(self._step)
        if self._plan.end is not None:  # its last output may have come early, or after the new end
            where = f"t = {checkpoint.get('run/time'):g}"
        if self._plan.last < self._step:
            raise InputError(
                f"{self._scheme.spell('steps', self._plan.last)}, but the run in {directory.path} "
                f"is at {where} already. Give more."
            )
        self._set_up(directory)
        with self._timed("loading"):
            directory.say(f"Resuming from {where}.")
            self._propagator.load(checkpoint)
            self._attach_probes()
            for part in self._parts:
                part.load(checkpoint)
        self._proceed(is_new=False)

    def _set_up(self, directory: RunDirectory) -> None:
        self._directory = directory
        self._units = self._problem.users_units
        self._recording = Recording(
            directory.path, recorded_count(self._problem.lattice), self._units
        )
        self._report = Report(directory, self._problem, self._scheme, self._plan, self._recording)
        self._report.open(self._schedule.budget)
        self._timed = self._report.stopwatch
        with self._timed("set-up"):
            self._propagator = Propagator(self._problem, self._plan.course)
        self._parts: list[Any] = [*self._probes, self._recording]

    def _begin(self) -> None:
        try:
            self._propagator.begin(self._schedule.before_first_step)
        except Stopped as stop:
            self._directory.say(
                f"Stopped ({stop.reason}) in the thermal state, with nothing to save. The same "
                "command starts anew."
            )
            raise

    def _attach_probes(self) -> None:
        for probe in (*self._probes, self._occupations):
            probe.attach(self._propagator)

    def _proceed(self, *, is_new: bool) -> None:
        try:
            self._record_ready()
            if is_new and self._step < self._plan.last:
                self._schedule.checkpoint(self._save, self._size())
            self._loop()
            self._save("finished")
        except Stopped as stop:
            stop.time = None if self._plan.end is None else self._scheme.time(self._step)
            self._summarise(f"Stopped ({stop.reason})")
            raise
        except SystemExit as end:
            if world().have_all_failed():
                raise
            raise RunError("sys.exit was called during a step, but not on all ranks.") from end
        except Exception as error:
            if world().have_all_failed():
                self._keep_results(error)
            raise
        self._finish()

    def _loop(self) -> None:
        last = self._plan.last
        with closing(self._report.progress(self._step)) as progress:
            while self._step < last:
                with self._timed("steps"):
                    self._propagator.advance()
                self._record_ready()
                progress.update(self._step)
                if self._step < last:
                    self._schedule.after_step(self._step, self._save, self._size())

    def _record_ready(self) -> None:
        """Record the outputs that the last stretch has reached: none, one or many."""
        with self._timed("recording"):
            for probe in self._probes:
                probe.follow()
            while self._step < min(self._propagator.reached, self._plan.last):
                self._record(self._step + 1)

    def _record(self, n: int) -> None:
        samples = [probe.sample(n) for probe in self._probes]
        if self._plan.slices_every and n % self._plan.slices_every == 0:
            self._write_slices(n)
        for sample in samples:
            self._recording.append(sample)
        self._step = n
        self._record_occupations()

    def _record_occupations(self) -> None:
        while self._occupations_step < min(self._step, self._occupations.last_ready()):
            self._recording.append(self._occupations.sample(self._occupations_step + 1))
            self._occupations_step += 1

    def _write_slices(self, n: int) -> None:
        propagator, scheme = self._propagator, self._propagator.scheme
        # On every rank, so that all catch up at the same steps.
        points = propagator.loop.closure.present_points().function
        write_slices(
            self._directory.path / SLICES / f"t{n}.h5",
            scheme.slice_at(scheme.G, n),
            scheme.slice_at(scheme.sigma, n),
            lambda: scheme.slice_at(points, n),
            self._problem.lattice.count,
            step=n,
            time=scheme.time(n),
            h=scheme.interval,
            mu=propagator.mu,
        )

    def _save(self, status: str = "unfinished") -> None:
        """Write a checkpoint, and then the results, which it can replace if the job is killed."""
        with self._timed("steps"):
            self._propagator.catch_up()
            self._record_occupations()
        start = time.perf_counter()
        with self._timed("checkpoints"):
            self._recording.settle(is_final=self._step == self._plan.last)
            self._write_checkpoint()
            self._write_results(status)
            self._recording.remove_stale_segments()
        seconds = format_duration(time.perf_counter() - start)
        where = self._scheme.name_output(self._step)
        self._directory.log(f"checkpoint of {where} written in {seconds}")

    def _write_checkpoint(self) -> None:
        with self._directory.write_checkpoint(self._step, self._problem.lattice.count) as writer:
            writer.put_text("run/problem", json.dumps(self._problem.describe()))
            writer.put_text("run/plan", self._plan.to_json())
            writer.put("run/time", self._scheme.time(self._step))
            for part in (self._propagator, *self._parts):
                part.save(writer)

    def _write_results(self, status: str) -> None:
        constants = {k: v for probe in self._probes for k, v in probe.constants().items()}
        doubts = list(map(str, self._doubts())) if status == "finished" else []

        def fill(results: h5py.File) -> None:
            results.attrs["step"] = self._step
            results.attrs["units"] = self._units.name
            lattice = traits_of(self._problem.lattice).datasets()
            constants.update({f"lattice/{name}": value for name, value in lattice.items()})
            results.update({name: self._units.shown(name, x) for name, x in constants.items()})
            results.create_dataset("warnings", data=doubts, dtype=h5py.string_dtype())
            self._recording.write(results)

        self._directory.write_results(fill, status=status)

    def _finish(self) -> None:
        if self._plan.two_time and not self._has_lost_history():
            path, scheme = self._directory.path / TWO_TIME, self._propagator.scheme
            G, sigma = (partial(scheme.slice_at, function) for function in (scheme.G, scheme.sigma))
            last = min(scheme.reached, int(scheme.time(scheme.reached) / scheme.interval + 1e-6))
            with self._timed("recording"):
                world().on_root(lambda: write_two_time(path, G, sigma, last))
        self._summarise("Finished")
        for doubt in self._doubts():
            warn_of_doubt(str(doubt), type(doubt))

    def _keep_results(self, error: Exception) -> None:
        self._directory.log(self._report.time_spent(self._propagator.timings))
        with suppress(RunError):  # the error that ended the run is the one to report
            self._propagator.loop.closure.catch_up()
            self._record_occupations()
            self._recording.settle(is_final=True)
            self._write_results("failed")
            path = self._directory.path / RESULTS
            error.add_note(
                f"The results up to {self._scheme.name_output(self._step)} are kept in {path}."
            )

    def _doubts(self) -> list[AccuracyWarning]:
        doubts = doubts_of(self._probes)
        if self._plan.two_time and self._has_lost_history():
            lost = (
                f"{TWO_TIME} is not written, because the whole history did not fit in memory. "
                "Take more nodes, fewer k-points or an earlier end."
            )
            doubts.append(AccuracyWarning(lost))
        return doubts

    def _has_lost_history(self) -> bool:
        scheme = self._propagator.scheme
        return scheme.slice_at(scheme.G, scheme.reached).mixed is None

    def _size(self) -> float:
        return self._propagator.scheme.checkpoint_size(self._step)

    def _summarise(self, outcome: str) -> None:
        remarks = [line for probe in self._probes for line in probe.summary()]
        self._report.close(outcome, self._step, remarks, self._propagator.timings)


def probes_for(problem: Problem, scheme: Scheme, plan: Plan) -> list[Probe]:
    probes: list[Probe] = [Observables(plan.every), Trust(plan.every), Regime()]
    if problem.model_order:
        probes.append(Order())
    if plan.spectra is not None:
        spectra = spectra_probe(plan.spectra)
        spectra.check(scheme, plan.last)
        probes.append(spectra)
    if problem.momentum_dependent:
        probes.append(Resolved(plan.occupation_every or plan.every, plan.spectra))
    return probes
