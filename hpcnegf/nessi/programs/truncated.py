"""The programs on a moving window: trunc_bethe and ness2_bethe_trunc."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from typing import TextIO

import h5py
import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.slice import Slice, wrap
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.nessi.files import hdf5, records
from hpcnegf.nessi.files.decoding import Decoder, real_time_parts
from hpcnegf.nessi.files.encoding import steady_record
from hpcnegf.nessi.files.writing import write, write_text
from hpcnegf.nessi.programs import job
from hpcnegf.nessi.programs.bethe import Bethe, check_levels, require_bounded, require_room_for
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.parallel import world
from hpcnegf.schemes.multistep.compiling import load_kernels
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.storage.files import write_hdf5

_SHARED_KEYS = "tc tmax out_every CorrectorSteps"


def trunc_bethe(input_file: Path, start: Path, occupations: Path, slices: Path) -> None:
    """Collective. Every rank solves for the local G, and for its share of the G_k."""
    ranks = world()
    with ranks.together():
        p = _parameters(input_file, _SHARED_KEYS)
    occupations, slices = ranks.on_root(
        lambda: job.outputs(occupations, slices, inputs=(input_file, start))
    )
    load_kernels()
    with ranks.together():
        quench = _Quench(start, p)
    with ExitStack() as files:
        with ranks.together():
            if ranks.is_root:
                table = files.enter_context(write_text(occupations))
                quench.slices = files.enter_context(write_hdf5(slices))
        with ranks.together():
            mine = np.array(list(quench.occupations())).T
        shares = ranks.gather(mine)
        with ranks.together(), files.pop_all():
            if ranks.is_root:
                _write_occupations(table, quench.energies, np.concatenate(shares))


def ness2_bethe_trunc(input_file: Path, start: Path, output: Path) -> None:
    p = _parameters(input_file, f"downsampling {_SHARED_KEYS}")
    (output,) = job.outputs(output, inputs=(input_file, start))
    require_room_for(4, "tc", p.tc, ranks=1)
    bethe, scalars = _from_steady_state(start, p)
    grid = SteadyGrid(2 << p.tc.bit_length(), bethe.G.grid.h, "trapezoid")  # size/2 > tc
    with write_hdf5(output) as file:
        write(file, {"tc": p.tc, **scalars})
        for step in job.with_progress(range(p.tmax + 1)):
            if step > 0:
                bethe.advance(step, p.CorrectorSteps)
            if step % p.out_every == 0 or step == p.tmax:
                G = SteadyFunction.from_slice(grid, bethe.G[step])
                group = file.create_group(f"t{step}/G")
                hdf5.put_record(group, steady_record(G, with_spectra=False))
    bethe.warn_of_doubts()


class _Quench:
    """The windows of trunc_bethe, filled from the steps 0 to tc of its start file."""

    def __init__(self, start: Path, p: SimpleNamespace) -> None:
        self._p = p
        self.slices: h5py.File | None = None
        if p.tmax < p.tc:
            raise InputError(
                f"tmax = {p.tmax} is the last step, so it must be at least tc = {p.tc}."
            )
        with hdf5.opened(start) as root:
            self._grid = grid = Grid(_real(root["h"]), order=job.ORDER)
            count = arguments.whole(root["nk"].where, root["nk"].integer(), 0)
            points = [root["lattice_functions"][str(k)] for k in range(count)]
            self.energies = np.array([_real(point["epsk"]) for point in points])
            check_levels(grid.h, self.energies)
            share = world().share(len(points))
            local, sigma = self._contour(root["G"]), self._contour(root["Sigma"])
            mine = [self._contour(points[k]["Gk"]) for k in share]
            require_room_for(3 + len(share), "tc", p.tc)
            self._bethe = Bethe.of(lambda: Window(grid, p.tc, newest=p.tc), _real(root["U"]))
            self._points = Window(grid, p.tc, newest=p.tc, batch=len(share))
            self._band = TimeFunction(grid, self.energies[share, None, None])
            self._first_occupations = [self._fill(n, local, sigma, mine) for n in range(p.tc + 1)]

    def occupations(self) -> Iterator[Array]:
        """Propagate, and give the occupations of this rank's G_k at each step."""
        p, bethe = self._p, self._bethe
        yield from self._first_occupations
        self._write_slices(p.tc)
        for step in job.with_progress(range(p.tc + 1, p.tmax + 1)):
            bethe.advance(step, p.CorrectorSteps)
            dyson(self._points, self._band, bethe.sigma, step)
            require_bounded(points := self._points[step])
            yield _occupations(points)
            if (step - p.tc) % p.out_every == 0 or step == p.tmax:
                self._write_slices(step)
        bethe.warn_of_doubts()

    def _contour(self, node: hdf5.Node) -> records.Record:
        record = _scalar_fermion(node, records.CONTOUR)
        if (last := record.integers["nt"]) < self._p.tc:
            raise record.error(
                f"it ends at nt = {last}, before tc = {self._p.tc}. Lower tc, or raise nt."
            )
        return record

    def _fill(
        self, step: int, local: records.Record, sigma: records.Record, points: list[records.Record]
    ) -> Array:
        bethe, grid = self._bethe, self._grid
        for window, record in ((bethe.G, local), (bethe.sigma, sigma)):
            window[step] = wrap(grid, step, FERMION, real_time_parts(record, step))
        bethe.kernel[step] = bethe.G[step] + bethe.sigma[step]
        each = [real_time_parts(record, step) for record in points]
        parts = {
            name: np.reshape([one[name] for one in each], (len(each), step + 1, 1, 1))
            for name in ("retarded", "lesser")
        }
        self._points[step] = batch = wrap(grid, step, FERMION, parts)
        return _occupations(batch)

    def _write_slices(self, step: int) -> None:
        if self.slices is not None:
            write(
                self.slices, {f"t{step}": {"G": self._bethe.G[step], "S": self._bethe.sigma[step]}}
            )


def _parameters(input_file: Path, names: str) -> SimpleNamespace:
    p = job.parameters(input_file, names)
    arguments.whole(f"{input_file}: out_every", p.out_every, 1)
    return p


def _from_steady_state(start: Path, p: SimpleNamespace) -> tuple[Bethe, dict[str, float]]:
    with hdf5.opened(start) as root:
        scalars = {name: _real(root[name]) for name in ("U", "mu", "beta")}
        decode, is_ipt = Decoder(h=_real(root["h"])), root["ipt_flag"].integer() != 0
        names = ["G", "S", "Gweiss"] if is_ipt else ["G", "S"]
        G, sigma, *weiss = (decode(_scalar_fermion(root[name], records.STEADY)) for name in names)
    if G.grid.size % (2 * p.downsampling):
        raise InputError(f"Twice downsampling = {p.downsampling} must divide Nft = {G.grid.size}.")
    if (lags := G.grid.size // (2 * p.downsampling) - 1) < p.tc:
        message = f"{start} fills only {lags} of the tc = {p.tc} lags. The others start from zero."
        warn_of_doubt(message)
    grid = Grid(G.grid.h * p.downsampling, order=job.ORDER)
    check_levels(grid.h, mu=scalars["mu"])
    bethe = Bethe.of(lambda: Window(grid, p.tc, newest=0), scalars["U"], scalars["mu"], is_ipt)
    windows = (bethe.G, bethe.sigma, bethe.kernel, bethe.weiss)
    for steady, window in zip((G, sigma, G + sigma, *weiss), windows, strict=False):
        steady.write_to(window)
    return bethe, scalars


def _scalar_fermion(node: hdf5.Node, layout: str) -> records.Record:
    record = node.record()
    if (record.layout, record.size, record.integers.get("sig", FERMION)) != (layout, 1, FERMION):
        raise record.error(f"this is a {record}. The program needs a fermionic 1×1 {layout}.")
    return record


def _real(node: hdf5.Node) -> float:
    return arguments.real(node.where, node.number())


def _occupations(points: Slice) -> Array:
    return points.density_matrix()[:, 0, 0].real


def _write_occupations(table: TextIO, energies: Array, occupations: Array) -> None:
    table.write("\n")
    for energy, series in zip(energies, occupations, strict=True):
        table.writelines(f"{energy:.10g} {step} {n:.10g}\n" for step, n in enumerate(series))
        table.write("\n")
