"""The grid of momenta, and the way from it to real space and back.

    X_r = (1/N) Σ_k e^{ik·r} X_k,      X_k = Σ_r e^{−ik·r} X_r

Each rank holds its own k at all times. Products in real space need all k, but only one pair of
times at once. So a transpose gives each rank all k at its share of the times, which it takes to
real space and back in chunks that fit its cache.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.grid_transform import TO_MOMENTA, TO_SITES, GridTransform
from hpcnegf.numerics.point_group import operations_keeping, orbits
from hpcnegf.numerics.recycling import Recycler
from hpcnegf.parallel import threads, world
from hpcnegf.parallel.transpose import Transposer, round_bytes
from hpcnegf.stopwatch import Stopwatch

TRANSPOSES, TRANSFORMS = "transposes", "FFTs"

_CHUNK, _NARROWEST = 2**14, 8
"""The numbers that are transformed at once, and the fewest for each point: two cache lines."""

Rule = Callable[[list[Array], slice], list[Array]]
"""From arrays [site, column, ...] and the place of these columns, to arrays of the same shape."""


class Zone:
    """`classes` has the propagated point of each point 2πm/shape, in C order.

    count    the number of propagated points, and of the `site_classes` that are their duals
    share    this rank's part of them, with their `weights`
    momenta  [point, axis] for all of them, between −π and π
    """

    def __init__(self, shape: tuple[int, ...], classes: Array) -> None:
        self.shape, self.classes = shape, classes
        self.site_classes = orbits(shape, (M.T for M in operations_keeping(shape, classes)))
        self._to_sites = GridTransform(shape, TO_SITES, classes, self.site_classes)
        self._to_momenta = GridTransform(shape, TO_MOMENTA, self.site_classes, classes)
        first_members = np.unique(classes, return_index=True)[1]
        self.count = len(first_members)
        self.share = world().share(self.count)
        self.mine = slice(self.share.start, self.share.stop)
        self.weights = np.bincount(classes)[self.mine] / len(classes)
        self.momenta = centred_momenta(shape)[first_members]
        self.stopwatch, self.recycler = Stopwatch(), Recycler()
        self._transposer = Transposer(self.count)
        self.traffic = np.zeros(2)
        """The transposes so far and their bytes for each point, counted on one rank too."""

    def mean(self, values: Array) -> Array:
        """Over the grid, of this rank's values[k, ...]. Collective."""
        flat = np.ascontiguousarray(values, complex).reshape(
            len(values), math.prod(values.shape[1:])
        )
        return world().sum(self.weights @ flat.view(float)).view(complex).reshape(values.shape[1:])

    def peak(self, values: Array) -> tuple[float, str]:
        """The largest of this rank's values[k], and its momentum in words. Collective."""
        values = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
        top = float(world().max(values.max(initial=-np.inf)))
        points = self.share.start + np.flatnonzero(values == top)
        q = self.momenta[int(world().max(points.max(initial=0)))] / np.pi
        return top, f"q = π·({', '.join(f'{x:.3g}' for x in q)})"

    def on_sites(self, values: Array) -> Array:
        """X_r from values[k, ...] of all propagated points. Not collective."""
        return self._to_sites(values, 1 / len(self.classes))

    def through_space(
        self, inputs: Sequence[Array], rule: Rule, outputs: int = 1, factor: complex = 1
    ) -> list[Array]:
        """Apply a rule in real space, to equal arrays [this rank's k, column, ...]. Collective."""
        _, _, *entry = shape = inputs[0].shape
        results = list(self.recycler.empty((outputs, *shape)))
        width = math.ceil(max(_CHUNK // len(self.classes), _NARROWEST) / math.prod(entry))
        chunks = max(self._round_bytes // (16 * self.count * width * math.prod(entry)), 1)
        self.traffic += (len(inputs) + outputs) * np.array([1, 16 * math.prod(shape[1:])])
        timed = partial(self.stopwatch, TRANSPOSES)
        for columns, held, found in self._transposer.visit(inputs, results, chunks * width, timed):
            self._in_chunks(held, rule, found, columns.start, width, factor)
        return results

    @cached_property
    def _round_bytes(self) -> int:
        """Collective, since the ranks may have different numbers of threads."""
        return round_bytes(world().size, int(world().max(threads.budget())))

    def _in_chunks(
        self,
        inputs: Sequence[Array],
        rule: Rule,
        results: list[Array],
        first: int,
        width: int,
        factor: complex,
    ) -> None:
        points, columns = len(self.classes), inputs[0].shape[1]

        def work(start: int, stop: int) -> None:
            timed = Stopwatch() if start else self.stopwatch
            for left in range(start * width, stop * width, width):
                right = min(left + width, columns)
                with timed(TRANSFORMS):
                    on_sites = [self._to_sites(x[:, left:right], 1 / points) for x in inputs]
                found = rule(on_sites, slice(first + left, first + right))
                with timed(TRANSFORMS):
                    for values, result in zip(found, results, strict=True):
                        self._to_momenta(values, factor, result[:, left:right])

        threads.share_out(math.ceil(columns / width), work, 40 * len(inputs) * inputs[0].size)


def centred_momenta(shape: tuple[int, ...]) -> Array:
    """[point, axis] of the whole grid in C order, above −π and up to π."""
    steps, sides = np.indices(shape).reshape(len(shape), -1).T, np.array(shape)
    return 2 * np.pi * (steps - sides * (2 * steps > sides)) / sides
