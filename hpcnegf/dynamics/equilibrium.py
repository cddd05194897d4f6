"""The thermal initial state: self-consistency on the imaginary branch."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.held_filling import HeldFilling
from hpcnegf.dynamics.impurity.equilibrium import iterate_site
from hpcnegf.dynamics.impurity.loop import ImpurityLoop
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.momenta.equilibrium import iterate_resolved
from hpcnegf.dynamics.momenta.loop import MomentumLoop
from hpcnegf.errors import ConvergenceError, InstabilityWarning
from hpcnegf.greens.grid import MATSUBARA, axis_of, require_within_cutoff
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.spectrum import spectrum_of
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.dos import Semicircle
from hpcnegf.models.hubbard import hubbard_term
from hpcnegf.models.impurity.nca import NCA, is_plain
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.orders import NO_ORDER, is_bipartite, seed_of
from hpcnegf.models.reservoir import is_symmetric
from hpcnegf.numerics.chemical_potential import FEW_CARRIERS, middle_of_gap
from hpcnegf.numerics.mixing import Mixer

# Anderson's method also converges to unstable solutions, such as the unordered one below a
# transition. So plain mixing goes first, until it has settled on one.
_SETTLED = 1e-3
_MOST_PLAIN_ITERATIONS = 60
_PATIENCE, _STUCK = 25, 1e-6
"""Anderson's method is stuck if so many iterations do not halve an error above that."""
_MISSED = 1e-8
_FADING_FIELD = np.geomspace(1e-1, 1e-7, 7)

Pause = Callable[[], None]
"""Called on all ranks between two iterations. It may raise, to end the work."""


def solve_equilibrium(loop: Loop, pause: Pause) -> None:
    """Set the Matsubara components and, for a given filling, μ."""
    system, problem = loop.system, loop.problem
    loop.open_steps([MATSUBARA])
    system.mean_field[MATSUBARA] = problem.diagrams.seed
    if problem.lattice.is_closed_form:
        band = Semicircle(2 * traits_of(problem.lattice).hopping)
        free = spectrum_of(store_of(system.G), band, system.mu, problem.beta)
        system.G[MATSUBARA] = free[MATSUBARA]
    with warnings.catch_warnings(action="ignore", category=InstabilityWarning):
        if problem.filling is None or _is_symmetric(loop):
            _settle(loop, pause)
        elif _holds_filling(loop):
            system.mu = problem.expected_mu
            _settle(loop, pause)
        else:
            _find_mu(loop, problem.filling, pause)
    loop.closure.finish([MATSUBARA])


def doubt_stability(loop: Loop) -> None:
    """Repeat the last call of a self-energy that solves equations, now with their warnings."""
    if loop.workspace.state:
        loop.sigma(loop.system.G[MATSUBARA])


def cutoff_error(loop: Loop) -> float:
    """How far G and Σ are from having their spectra within half of the grid's cut-off."""
    grid = loop.system.grid
    if grid.ntau is not None:
        return 0.0
    axis, narrower = axis_of(grid), axis_of(loop.scheme.new_grid(grid.cutoff / 2))
    errors = []
    for function, unit in ((loop.system.G, 1.0), (loop.system.sigma, loop.problem.unit**2)):
        values = function[MATSUBARA].matsubara
        restored = narrower.interpolate(axis.interpolate(values, narrower.nodes), axis.nodes)
        errors.append(largest(restored - values) / max(largest(values), unit))
    return max(errors)


def _settle(loop: Loop, pause: Pause) -> None:
    """At a fixed μ or filling. An order that is asked for is there wherever it is stable."""
    system, problem, form = loop.system, loop.problem, loop.form
    if problem.model_order is None:
        return _iterate(loop, pause)
    assert form.order_operator is not None
    sign = math.copysign(1, problem.order_field_initial or 1)
    if sign * _order(loop).real < _SETTLED:
        seed = seed_of(problem.lattice, problem.initial_interaction)
        system.mean_field[MATSUBARA] = system.mean_field[MATSUBARA] + sign * seed
    _iterate(loop, pause)
    if sign * _order(loop).real > NO_ORDER:
        return None
    # Close to the transition, the iteration may end on the unordered state though it is unstable.
    # Its response to a weak field is then negative, and a fading field leads to the ordered one.
    pull = -sign * problem.unit * form.order_operator
    _iterate(loop, pause, _FADING_FIELD[-1] * pull)
    if sign * _order(loop).real > 0:
        for function in (system.G, system.sigma):
            function[MATSUBARA] = (function[MATSUBARA] + form.hopped(function[MATSUBARA])) / 2
        field = system.mean_field[MATSUBARA]
        system.mean_field[MATSUBARA] = (field + form.hop @ field @ form.hop) / 2
    else:
        for strength in _FADING_FIELD:
            _iterate(loop, pause, strength * pull)
    return _iterate(loop, pause)


def _order(loop: Loop) -> complex:
    return complex(loop.form.order_parameter(loop.system.G[MATSUBARA].density_matrix()) or 0)


def _holds_filling(loop: Loop) -> bool:
    """In each iteration. A whole filling may lie in a gap, where it hardly tells μ."""
    problem, filling = loop.problem, loop.problem.filling or 0
    # For a material it only saves time: a search over converged states takes three times as long.
    is_metal = traits_of(problem.lattice).model and filling % loop.form.copies
    is_wanted = filling % 1 if problem.model_order else is_metal and not problem.is_memoryless
    return bool(is_wanted and type(loop) is Loop)


def _is_symmetric(loop: Loop) -> bool:
    """Whether an order or a Mott gap has its filling at μ = 0, which a search might leave."""
    problem = loop.problem
    if isinstance(problem.diagrams, NCA):
        if not is_plain(problem.diagrams):
            return False
    elif not problem.model_order or hubbard_term(problem.diagrams) is not problem.diagrams:
        return False
    is_centred = problem.filling == loop.form.orbitals and is_symmetric(problem.reservoir)
    return is_centred and is_bipartite(problem.lattice)


def _iterate(loop: Loop, pause: Pause, field: Array | None = None) -> None:
    """The unknown is (G, Σ, mean field) together, as a self-energy may read all three.

    `field` is added to the mean field.
    """
    if isinstance(loop, MomentumLoop):
        return iterate_resolved(loop, pause)
    if isinstance(loop, ImpurityLoop):
        return iterate_site(loop, pause, field)
    system, problem = loop.system, loop.problem
    assert problem.mixing and problem.iteration_limit and problem.iteration_tolerance
    mixer = _PlainFirst(problem.mixing, may_return=problem.model_order is not None)
    guess = _pack(loop, system.sigma[MATSUBARA])
    held = HeldFilling(loop, problem.filling) if problem.filling and _holds_filling(loop) else None
    for iteration in range(problem.iteration_limit):
        pause()
        image = _apply(loop, guess, held)
        if field is not None:
            image[-1] += field / problem.unit
        error = largest(image - guess) / max(largest(image), 1.0)
        if error <= problem.iteration_tolerance:
            system.mean_field[MATSUBARA] = guess[-1] * problem.unit  # G was solved with it
            return None
        if not math.isfinite(error):
            break
        following = mixer.next(guess, image, error)
        if iteration == 0:  # G of a k-sum has had no value to be mixed with
            following[: len(system.grid.tau)] = image[: len(system.grid.tau)]
        guess = _hermitian(following)
    raise ConvergenceError(
        f"The thermal state did not converge: after {iteration + 1} iterations it still changes "
        f"by {error:.2g}, above iteration.tolerance = {problem.iteration_tolerance:g}. Lower "
        f"iteration.mixing (now {problem.mixing:g}) or raise iteration.limit."
    )


class _PlainFirst:
    """Just beyond a transition of first order, Anderson's method circles a solution that is gone.

    If it `may_return`, plain mixing then goes on from where it was, and gets past that place.
    """

    def __init__(self, mixing: float, may_return: bool) -> None:
        self._plain, self._accelerated = Mixer("linear", mixing), Mixer("anderson", mixing)
        self._may_return, self._settled, self._plain_left = (
            may_return,
            _SETTLED,
            _MOST_PLAIN_ITERATIONS,
        )
        self._errors: list[float] = []

    def next(self, guess: Array, image: Array, error: float) -> Array:
        errors = self._errors
        if not errors:
            self._last_plain = self._plain.next(guess, image)
            if self._plain_left and error >= self._settled:
                self._plain_left -= 1
                return self._last_plain
        errors.append(error)
        recent, earlier = errors[-_PATIENCE:], errors[:-_PATIENCE]
        if self._may_return and earlier and min(recent) > min(earlier) / 2 > _STUCK:
            self._errors, self._accelerated.history = [], []
            self._settled, self._plain_left = 0.0, 2 * _MOST_PLAIN_ITERATIONS
            return self._last_plain
        return self._accelerated.next(guess, image)


def _apply(loop: Loop, guess: Array, held: HeldFilling | None) -> Array:
    system, unit = loop.system, loop.problem.unit
    G, sigma = (
        Slice(system.grid, MATSUBARA, matsubara=values) for values in np.split(guess[:-1], 2)
    )
    system.mean_field[MATSUBARA] = guess[-1] * unit
    loop.store(G, unit**2 * sigma)
    if held:
        held.adjust_mu(partial(_solve, loop))
    else:
        _solve(loop)
    G = system.G[MATSUBARA]
    if not np.isfinite(G.matsubara).all():
        return np.full_like(guess, np.nan)
    system.mean_field[MATSUBARA] = loop.mean_field(G)
    return _hermitian(_pack(loop, loop.sigma(G)))


def _solve(loop: Loop) -> None:
    system, band = loop.system, traits_of(loop.system.lattice)
    # Here all ranks know of a level beyond the cut-off, and not only the one that has it.
    levels = np.linalg.eigvalsh(np.nan_to_num(system.mean_field[MATSUBARA])) - system.mu
    require_within_cutoff(system.grid, band.energy_scale + np.abs(band.center + levels))
    loop.closure.solve([MATSUBARA])


def _pack(loop: Loop, sigma: Slice) -> Array:
    """All three without units."""
    system, unit = loop.system, loop.problem.unit
    G, mean_field = system.G[MATSUBARA].matsubara, system.mean_field[MATSUBARA][None]
    return np.concatenate([G, sigma.matsubara / unit**2, mean_field / unit])


def _hermitian(values: Array) -> Array:
    return (values + dagger(values)) / 2


def _find_mu(loop: Loop, filling: float, pause: Pause) -> None:
    from scipy.optimize import brentq

    system, problem = loop.system, loop.problem
    band, beta = traits_of(problem.lattice), problem.beta

    def excess(mu: float) -> float:
        system.mu = mu
        _settle(loop, pause)
        return float(loop.form.density(system.G[MATSUBARA].density_matrix()) - filling)

    near, missed = band.center, excess(band.center)
    if abs(missed) >= 1e-11:
        far = near - math.copysign(band.energy_scale / 4 + 1 / beta, missed)
        while (beyond := excess(far)) * missed > 0 and abs(beyond) >= 1e-11:
            near, far = far, band.center + 1.5 * (far - band.center)
        if abs(beyond) >= 1e-11:
            beyond = excess(brentq(excess, near, far, xtol=1e-12 * problem.unit))
        missed = beyond
    if abs(missed) > _MISSED:
        raise ConvergenceError(
            f"No mu gives filling = {filling:g}: the density jumps at mu = {system.mu:.6g}, and "
            f"misses it by {missed:.2g}. Give mu itself, more k-points or a smaller beta."
        )
    if abs(_order(loop)) < NO_ORDER and _may_be_in_a_gap(loop, filling):
        root = system.mu
        middle = middle_of_gap(excess, root, beta, band.energy_scale / 32)
        if abs(excess(middle)) > _MISSED / 10:  # the filling is not quite that of the gap
            excess(root)


def _may_be_in_a_gap(loop: Loop, filling: float) -> bool:
    """The square of G(β/2) is a lower bound on the thermal carriers."""
    G, middle = loop.system.G[MATSUBARA], np.array([loop.problem.beta / 2])
    carriers = largest(axis_of(G.grid).interpolate(G.matsubara, middle)) ** 2
    return carriers < FEW_CARRIERS < min(filling, 2 * loop.form.orbitals - filling) / 10
