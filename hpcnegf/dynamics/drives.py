"""A look at U(t), H(k, t) and A(t) between the steps, where a solver does not see them."""

import math

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.problem import Problem
from hpcnegf.models.fields import JUST_AFTER_ZERO, is_users
from hpcnegf.models.lattice import traits_of
from hpcnegf.numerics.sampling import Piece, Sampler, sampler, scan
from hpcnegf.parallel import world

# A misfit that lets a level gain this many radians in a piece, or is this share of the drive.
_DOUBTFUL_PHASE, _DOUBTFUL_SHARE = 3e-3, 0.05
_SHARP_SHARE = 1e-4
_ROUNDING = 1e-11
_MOST_HALVINGS, _STEPS_AROUND = 12, 40


class Survey:
    """One drive, over so many steps of size h.

    varies       whether it changes at all
    levels       for matrices: their lowest and highest eigenvalue, if they change
    sharp_times  the times at which a polynomial through the steps is not close to it
    """

    def __init__(self, name: str, sample: Sampler, h: float, steps: int) -> None:
        self._name, self._sample, self._h = name, sample, h
        initial, pieces = sample(np.zeros(1)), []
        self._range, self.levels = 0.0, list[float]()
        for piece in scan(sample, h, steps):
            change = largest(np.nan_to_num(piece.values - initial))
            self._range = max(self._range, change, piece.misfit.max())
            if change and initial.ndim == 4:
                levels = np.linalg.eigvalsh(np.where(np.isnan(piece.values), initial, piece.values))
                self.levels += [levels.min(), levels.max()]
            pieces.append(piece._replace(values=np.zeros(0)))
        self.varies = self._range > _ROUNDING * largest(initial)
        self._pieces = pieces if self.varies else []
        sharp = [piece.times[piece.misfit > _SHARP_SHARE * self._range] for piece in self._pieces]
        self.sharp_times: Array = np.concatenate([[], *sharp])

    def doubts(self) -> list[str]:
        """Whether steps of size h can follow it, if it is an energy, and which could."""
        worst = max(self._pieces, key=self._excess, default=None)
        if worst is None or self._excess(worst) <= 1:
            return []
        h, time = self._h, worst.times[worst.misfit.argmax()]
        start, end = self._pieces[0].times[0], self._pieces[-1].times[-1]
        finding = f"{self._name} changes too fast for h = {h:g} near t = {time:.4g}."
        for _ in range(_MOST_HALVINGS):
            h /= 2
            begin = max(min(time - _STEPS_AROUND / 2 * h, end - _STEPS_AROUND * h), 0.0)
            (piece,) = scan(self._sample, h, min(_STEPS_AROUND, int((end - start) / h)), begin)
            if self._excess(piece) < 0.2:
                return [f"{finding} Take h = {0.95 * h:.2g} or less for that."]
            time = piece.times[piece.misfit.argmax()]
        return [
            f"{self._name} jumps at t = {round(time / h / 10) * h * 10:.4g}, which a fixed step "
            "follows only to first order in h. Give `end` and `accuracy` in place of `h` and "
            "`steps`, which find a jump, or smooth it over twenty steps."
        ]

    def _excess(self, piece: Piece) -> float:
        phase = piece.misfit.sum() * (piece.times[1] - piece.times[0])
        return float(
            max(phase / _DOUBTFUL_PHASE, piece.misfit.max() / self._range / _DOUBTFUL_SHARE)
        )


class Drives:
    """Those of a problem. With a step size h, U(t) is not called ahead of the run. Collective."""

    def __init__(self, problem: Problem, h: float, duration: float) -> None:
        self._problem, self._duration = problem, duration
        self._grid = h, math.ceil(duration / h - 1e-9)
        sample = traits_of(problem.lattice).own_hamiltonians()
        self._band = None if sample is None else Survey("H(k, t)", sample, *self._grid)

    def rates(self) -> dict[str, float]:
        if self._band is None or not self._band.levels:
            return {}
        reach = largest(np.array(self._band.levels) - self._problem.expected_mu)
        return {"the largest |ε − μ| that H(k, t) reaches": reach}

    def doubts_of_band(self) -> list[str]:
        return self._band.doubts() if self._band and self._problem.h else []

    def doubts(self) -> list[str]:
        """Of a run that is finished."""
        problem = self._problem
        if problem.h is None:
            return self.doubts_of_band()
        surveys = [self._interaction()] if callable(problem.U) or problem.ramp_time else []
        surveys += self._parameters()
        return self.doubts_of_band() + [doubt for one in surveys for doubt in one.doubts()]

    def sharp_times(self) -> Array:
        """Ascending: where the user's own functions have a short pulse or a jump."""
        surveys, field = [self._band, *self._parameters()], self._problem.lattice.field
        if callable(self._problem.U):
            surveys.append(self._interaction())
        if field is not None and is_users(field):
            shape = field.vector_potential(0.0).shape
            sample = sampler(lambda t: field.vector_potential(max(t, JUST_AFTER_ZERO)), shape)
            surveys.append(Survey("A(t)", sample, *self._grid))
        return np.unique(np.concatenate([[], *(one.sharp_times for one in surveys if one)]))

    def has_own_time_dependence(self) -> bool:
        """Whether any H_k changes in other ways than through k − A(t)."""
        if self._band is None:
            return False
        lattice = self._problem.lattice
        sample = traits_of(lattice).own_hamiltonians(world().share(lattice.count), kicked=False)
        assert sample is not None
        values = sample(self._duration * (np.arange(6) * 0.382 % 1))
        varies = largest(np.nan_to_num(values - values[0])) > _ROUNDING * largest(values[0])
        return bool(world().max(int(varies or self._band.varies)))

    def _parameters(self) -> list[Survey]:
        varying = [given for given in self._problem.parameters.values() if given.varies]
        return [Survey(f"{given.name}(t)", sampler(given), *self._grid) for given in varying]

    def _interaction(self) -> Survey:
        return Survey("U(t)", sampler(self._problem.interaction), *self._grid)
