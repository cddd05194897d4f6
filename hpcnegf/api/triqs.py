"""Thermal and steady functions as TRIQS's `Gf`, and back. Both have the same signs."""

from __future__ import annotations

from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.greens.grid import MATSUBARA, ContourGrid, axis_of
from hpcnegf.greens.slice import Slice
from hpcnegf.numerics.distributions import BOSON, FERMION
from hpcnegf.options import Choice
from hpcnegf.schemes.steady.equilibrium import impose_equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid

_STATISTICS = {FERMION: "Fermion", BOSON: "Boson"}
_USUAL_TIMES = 10001
_LEHMANN_PRECISION = 1e-13
_NOTABLE_LOSS = 1e-3


def to_triqs(G: Slice, mesh: Any = None, *, component: str = "retarded") -> Any:
    """A TRIQS `Gf` of a Matsubara slice, such as `G[MATSUBARA]`, or of a `SteadyFunction`.

    The first goes on any `mesh` of imaginary times or frequencies, uniform or DLR; by default that
    is a `MeshImTime` of 10,001 points. Of the second, the "retarded" or the "lesser" `component`
    goes on the `MeshReFreq` of its grid.
    """
    gf = _triqs()
    Choice("retarded", "lesser")("component", component)
    if isinstance(G, SteadyFunction):
        if mesh is not None:
            raise InputError("A steady function keeps its frequencies. Leave out `mesh`.")
        omega = G.grid.omega
        mesh = gf.MeshReFreq(window=(omega[0], omega[-1]), n_w=len(omega))
        return _filled(mesh, getattr(G, f"{component}_omega"))
    if not isinstance(G, Slice) or G.step is not MATSUBARA or G.matsubara.ndim != 3:
        raise InputError(
            f"{G!r} is neither thermal nor steady. Give G[MATSUBARA] of a single function, or a "
            "SteadyFunction."
        )
    beta, statistic = G.grid.beta, _STATISTICS[G.statistics]
    mesh = gf.MeshImTime(beta, statistic, _USUAL_TIMES) if mesh is None else mesh
    if not isinstance(mesh, gf.MeshImTime | gf.MeshDLRImTime | gf.MeshImFreq | gf.MeshDLRImFreq):
        raise InputError(f"mesh = {mesh!r} must be one of imaginary times or frequencies.")
    _require_beta(mesh, beta)
    if mesh.statistic != statistic:
        raise InputError(f"The mesh is for a {mesh.statistic}, but the function of a {statistic}.")
    if isinstance(mesh, gf.MeshImTime | gf.MeshDLRImTime):
        return _filled(mesh, axis_of(G.grid).interpolate(G.matsubara, _points(mesh)))
    nodes = gf.MeshDLRImTime(beta, statistic, G.grid.cutoff, _LEHMANN_PRECISION)
    poles = gf.make_gf_dlr(to_triqs(G, nodes))
    return _filled(mesh, np.array([poles(point.value) for point in mesh]))


def from_triqs(g: Any, grid: Any, *, lesser: Any = None, beta: float | None = None) -> Slice:
    """The Matsubara slice on a `Grid`, or the `SteadyFunction` on a `SteadyGrid`, of a TRIQS `Gf`.

    For the first, `g` has a mesh of imaginary times or frequencies. For the second it is retarded,
    on a `MeshReFreq`, and is filled as `lesser` says or else thermally at `beta`. Take the constant
    off a self-energy first: here that is a time-local part.
    """
    gf = _triqs()
    for one in (g,) if lesser is None else (g, lesser):
        if not isinstance(one, gf.Gf) or one.rank != 1 or one.target_rank not in (0, 2):
            raise InputError(
                f"A {type(one).__name__} is no Gf of numbers or matrices on one mesh. Of a BlockGf "
                'take one block, as in G["up"].'
            )
    if isinstance(g.mesh, gf.MeshReFreq):
        return _steady(g, grid, lesser, beta)
    if not isinstance(grid, ContourGrid) or grid.beta is None:
        raise InputError(f"A thermal function needs a Grid with a beta, not {grid!r}.")
    if lesser is not None or beta is not None:
        raise InputError("`lesser` and `beta` are for a function on a MeshReFreq. Leave them out.")
    if isinstance(g.mesh, gf.MeshDLRImTime | gf.MeshDLRImFreq):
        g = gf.make_gf_dlr(g)
    elif isinstance(g.mesh, gf.MeshImFreq):
        g = gf.make_gf_from_fourier(g)
    if not isinstance(g.mesh, gf.MeshImTime | gf.MeshDLR):
        raise InputError(f"Bring the function from its {type(g.mesh).__name__} to a MeshImTime.")
    _require_beta(g.mesh, grid.beta)
    tau = np.minimum(grid.tau, g.mesh.beta)
    values = np.array([g(t) for t in tau]) if isinstance(g.mesh, gf.MeshDLR) else _spline(g, tau)
    statistics = FERMION if g.mesh.statistic == "Fermion" else BOSON
    return Slice(grid, MATSUBARA, statistics=statistics, matsubara=values)


def _steady(g: Any, grid: Any, lesser: Any, beta: float | None) -> SteadyFunction:
    if not isinstance(grid, SteadyGrid):
        raise InputError(f"A function of real frequencies needs a SteadyGrid, not {grid!r}.")
    if (lesser is None) == (beta is None):
        raise InputError("A retarded function does not say what is filled. Give lesser or beta.")
    given = g.data.reshape(len(g.data), *(g.target_shape or (1, 1)))
    weight, omega = np.abs(given - dagger(given)).max(axis=(1, 2)), _points(g.mesh)
    is_cut = (omega < grid.omega[0]) | (omega > grid.omega[-1])
    is_cut[[0, -1]] = True
    if (loss := largest(weight[is_cut]) / (largest(weight) or 1)) > _NOTABLE_LOSS:
        warn_of_doubt(
            f"The spectrum still has {loss:.1g} of its peak where the mesh or the grid ends, and "
            "is cut off there. Take a wider mesh, or a grid with a smaller h."
        )
    retarded = _spline(g, grid.omega)
    if beta is None:
        return SteadyFunction.from_frequency(grid, retarded, _spline(lesser, grid.omega))
    return impose_equilibrium(
        SteadyFunction.from_frequency(grid, retarded, 0 * retarded), beta=beta
    )


def _triqs() -> Any:
    try:
        import triqs.gf
    except ImportError as error:
        raise ImportError(
            "This needs TRIQS, which is no dependency of hpcnegf. Install both into one "
            "environment, as with `conda install -c conda-forge triqs`."
        ) from error
    return triqs.gf


def _require_beta(mesh: Any, beta: float) -> None:
    if abs(mesh.beta / beta - 1) > 1e-12:
        raise InputError(f"The mesh has beta = {mesh.beta:g}, but the grid {beta:g}.")


def _points(mesh: Any) -> Array:
    return np.array(list(mesh.values()))


def _filled(mesh: Any, values: Array) -> Any:
    return _triqs().Gf(mesh=mesh, data=np.array(values, complex, order="C"))


def _spline(g: Any, points: Array) -> Array:
    """Of degree 5, and zero beyond the mesh."""
    from scipy.interpolate import make_interp_spline

    x = _points(g.mesh)
    inside = np.abs(points - points.clip(x[0], x[-1])) < 1e-6 * (x[1] - x[0])
    values = make_interp_spline(x, g.data, min(5, len(x) - 1))(points)
    values[~inside] = 0
    return np.asarray(values)
