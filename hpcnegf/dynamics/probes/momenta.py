"""What a run with a self-energy for each momentum records of its G_k and χ_q."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array, trace
from hpcnegf.dynamics.momenta.loop import MomentumLoop
from hpcnegf.dynamics.probes.probe import ByK, Probe
from hpcnegf.dynamics.probes.ripples import Ripples
from hpcnegf.dynamics.probes.spectra_transform import LagTransform
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.diagrams import particle_hole
from hpcnegf.greens.grid import Step
from hpcnegf.greens.on_lattice import density_matrices
from hpcnegf.greens.slice import wrap
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.self_energy import SUSCEPTIBILITY
from hpcnegf.numerics.distributions import BOSON, FERMION
from hpcnegf.parallel import world


class Resolved(Probe):
    """χ is the self-energy's own, or else the bubble −i G(t, t′) G(t′, t) of one spin."""

    def __init__(self, every: int, spectra: Spectra | None) -> None:
        self._every, self._spectra = every, spectra
        self._ripples = Ripples()

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        loop = propagator.loop
        assert isinstance(loop, MomentumLoop)
        self._scheme, self._points = loop.scheme, loop.closure.points
        chi = loop.workspace.state.get(SUSCEPTIBILITY)
        self._chi = chi if isinstance(chi, TwoTimeFunction) and chi.statistics == BOSON else None
        if self._spectra is not None:
            self._transform = LagTransform(np.linspace(*self._spectra.omega), loop.scheme.lag_step)

    def sample(self, n: int) -> dict[str, Any]:
        scheme, row = self._scheme, dict[str, Any]()
        if n % self._every == 0:
            S = scheme.values_at(n, self._structure_factor)["S"]
            row["observables/structure_factor"] = ByK(S[:, 0, 0].real if S.shape[1] == 1 else S)
        is_due = self._spectra is not None and n > 0 and n % self._spectra.every == 0
        if is_due and scheme.time(n) >= (n - 1e-6) * scheme.interval:
            row |= {f"resolved/{name}": value for name, value in self._spectra_at(n).items()}
        return row

    def warnings(self) -> list[str]:
        remedies = "A later end, a longer memory or a reservoir"
        return self._ripples.warnings("A(k, ω, t)", "G_k^R", remedies)

    def save(self, writer: Writer) -> None:
        writer.put("resolved/ripples", self._ripples)

    def load(self, reader: Reader) -> None:
        self._ripples = Ripples(*reader.get("resolved/ripples").tolist())

    def _structure_factor(self, step: Step) -> dict[str, Array]:
        if self._chi is not None:
            S = density_matrices(self._chi[step])
        else:
            rho = self._points.density_matrices(step)
            S = 1j * self._bubble(0 * rho - 1j * np.eye(rho.shape[-1]), 1j * rho)[1]
        return {"S": S.swapaxes(0, 1)}

    def _spectra_at(self, n: int) -> dict[str, Any]:
        G = self._scheme.slice_at(self._points.function, n, finely=True)
        if self._chi is None:
            chi = self._bubble(G.retarded, G.lesser)[0]
        else:
            chi = self._scheme.slice_at(self._chi, n, finely=True).retarded
        mine = Ripples.of(trace(G.retarded) / G.size, self._scheme.lag_step)
        self._ripples = mine._replace(tail=float(world().max(mine.tail)))
        to_omega = self._transform.one_sided_matrix(chi.shape[1])
        retarded, lesser = (trace(part) @ to_omega / G.size for part in (G.retarded, G.lesser))
        chi = np.moveaxis(np.moveaxis(chi, 1, -1) @ to_omega, -1, 1)
        return {
            "time": self._scheme.time(n),
            "spectral": ByK(-retarded.imag / np.pi),
            "occupied": ByK(lesser.imag / np.pi),
            "susceptibility": ByK(chi[..., 0, 0] if chi.shape[-1] == 1 else chi),
        }

    def _bubble(self, retarded: Array, lesser: Array) -> list[Array]:
        """The same two components of χ, from those of the G_k at any times."""

        def rule(parts: list[Array], _: slice) -> list[Array]:
            G = wrap(self._scheme.grid, 0, FERMION, {"retarded": parts[0], "lesser": parts[1]})
            chi = particle_hole(G, G)
            return [chi.retarded, chi.lesser]

        return self._scheme.zone.through_space([retarded, lesser], rule, outputs=2, factor=-1)
