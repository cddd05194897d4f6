"""The way to a fixed point, for unknowns that hold pseudo-particles."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.numerics.mixing import Mixer
from hpcnegf.steady.nca.site import SteadySite

DEPTH = 24
_MOST_MIXING = 0.7
"""Probability moves between even and odd states, and would swing for ever without mixing."""
_SETTLED, _MOST_PLAIN_ITERATIONS = 1e-2, 60
_MOST_UNRESOLVED = 3


class Iteration:
    """Plain mixing leads, since it keeps the spectra positive and finds only stable states.

    `image(x, may_grow)` has to solve the `site` once. Collective, if that is.
    """

    def __init__(
        self,
        site: SteadySite,
        image: Callable[[Array, bool], Array],
        first: Array,
        method: str = "anderson",
        mixing: float = _MOST_MIXING,
        settled: float = _SETTLED,
    ) -> None:
        self._site, self._image, self._settled = site, image, settled
        self._mixing = min(mixing, _MOST_MIXING)
        self._mixer = Mixer(method, self._mixing, DEPTH)
        self.iterate = self.result = first
        self.errors: list[float] = []
        self._unresolved = 0

    def has_reached(self, tolerance: float) -> bool:
        is_small = bool(self.errors) and self.errors[-1] <= max(tolerance, self._site.noise)
        return is_small and not self._unresolved

    def advance(self) -> None:
        history, x = self._mixer.history, self.iterate
        image = self._image(x, len(history) < 2)
        if len(history) > 1 and not self._site.is_resolved:  # extrapolated too far
            x, residual = history[-1]
            x, self._mixer.history = x + self._mixing * residual, []
            image = self._image(x, True)
        self._unresolved = 0 if self._site.is_resolved else self._unresolved + 1
        if self._unresolved >= _MOST_UNRESOLVED:
            raise self._site.unresolved()
        if not np.isfinite(error := largest(image - x)):
            raise ConvergenceError(
                f"The steady state diverged in iteration {len(self.errors) + 1}. Take a smaller "
                "`mixing`."
            )
        self.errors.append(error)
        if min(self.errors) > self._settled and len(self.errors) < _MOST_PLAIN_ITERATIONS:
            self._mixer.history = []
        self.result, self.iterate = image, self._mixer.next(x, image)

    def save(self, writer: Writer, is_converged: bool) -> None:
        writer.put("iteration/error", np.array(self.errors))
        writer.put("iteration/converged", is_converged)
        writer.put("iteration/iterate", self.iterate)
        writer.put("iteration/result", self.result)
        history = [] if is_converged else self._mixer.history
        writer.put("iteration/history", np.reshape(history, (-1, 2, len(self.iterate))))
        writer.put("iteration/noise", self._site.noise)
        writer.put("iteration/lines", [(x.size, x.lost, x.is_resolved) for x in self._site.solvers])

    def load(self, reader: Reader) -> None:
        self.errors = reader.get("iteration/error").tolist()
        self.iterate, self.result = reader.get("iteration/iterate"), reader.get("iteration/result")
        self._mixer.history = [(x, residual) for x, residual in reader.get("iteration/history")]
        stored = zip(self._site.solvers, reader.get("iteration/lines").tolist(), strict=True)
        for solver, (size, lost, is_resolved) in stored:
            solver.size, solver.lost, solver.is_resolved = int(size), lost, bool(is_resolved)
        self._site.noise = float(reader.get("iteration/noise"))
        self._unresolved = int(not self._site.is_resolved)
