"""All steps after the start-up at once, with the weights and so the results of `stepping`.

On the grid, iη∂ + D − K∗ is a lower triangular matrix L. Forward substitution with it gives the
mixed component, and then G^<(t, t′) for t ≤ t′. Back substitution with the conjugate equation
gives the advanced component G^A = G^R†. Each treats all second times together.
"""

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.kernels.tiles import LESSER, RETARDED
from hpcnegf.numerics.planes import join, merge, split, times_upper
from hpcnegf.solvers import mixed
from hpcnegf.solvers.equation import Equation, share_of
from hpcnegf.solvers.panels import Matrices, Panels, as_matrix, slabs


def solve_after_startup(equation: Equation) -> None:
    G = equation.G
    for given in filter(None, (equation.kernel, equation.source)):
        given._require_holds(G._newest, G._newest + 1)
        if G._mixed is not None:
            mixed.mixed_rows(given, G)
    local = equation.local(G._newest, G._newest + 1)[:, ::-1]
    for slab in slabs(G):
        system = _System(equation, slab, share_of(local, slab))
        system.solve_lesser(system.solve_from_zero(), system.solve_retarded())


class _System:
    def __init__(self, equation: Equation, slab: slice, local: Array) -> None:
        G = self.function = equation.G
        self.G, self.K = Matrices(G, slab), Matrices(equation.kernel, slab)
        self.Q = None if equation.source is None else Matrices(equation.source, slab)
        self.local, self.sign, self.size = local, equation.sign, G.size
        self.scale, self.panels = equation.sign * G.grid.h, Panels(G)
        self.jump, self.rate = -1j * equation.metric, 1j / G.grid.h * equation.metric
        self.inverses = {rows: self._inverse(rows) for rows in self.panels.all}

    def solve_from_zero(self) -> Array:
        """Store the mixed component, if there is one. Return the column G^<(t, 0)."""
        panels, G, zero = self.panels, self.G, range(1)
        has_mixed = self.function._mixed is not None
        values = G.mixed(panels.startup) if has_mixed else G.read(LESSER, panels.startup, zero)
        planes = np.empty((3, G.count, len(panels.steps) * self.size, values.shape[-1]))
        split(values, planes[..., panels.span(panels.startup), :])
        for rows in panels.later:
            known = join(self._history(rows, planes))
            if has_mixed:
                known += self.sign * self.K.mixed_times_matsubara(rows, self.function)
            if self.Q is not None:
                known += self.Q.mixed(rows) if has_mixed else self.Q.read(LESSER, rows, zero)
            values = np.matmul(self.inverses[rows], known, out=G.mixed(rows) if has_mixed else None)
            split(values, planes[..., panels.span(rows), :])
        return merge(planes[..., : self.size])

    def solve_retarded(self) -> Array:
        """Return the planes of −G^A(t̄, t′), weighed for an integral that ends at t′."""
        panels = self.panels
        near = np.concatenate([self._near_lags(steps) for steps in panels.later], axis=1)
        planes = panels.new_planes(self.G.count)
        for rows in reversed(panels.all):
            columns, after = panels.from_diagonal(rows), slice(rows.stop * self.size, None)
            diagonal, beyond = self._conjugate_operator(rows)
            history = times_upper(beyond, planes[..., after, after], self.size)
            known = np.zeros((*history.shape[1:-1], len(columns) * self.size), complex)
            join(history, out=known[..., known.shape[-1] - history.shape[-1] :])
            self._add_source(known, RETARDED, rows, columns)

            band, is_near = panels.band(near, rows)
            close = slice(band.shape[-1])
            weighed = is_near * band * panels.spread(panels.one_end(columns, rows).T)[:, close]
            known[..., close] = np.where(is_near, 0, known[..., close] - diagonal @ weighed)
            values = np.linalg.inv(diagonal + self._local(rows)) @ known
            np.copyto(values[..., close], weighed, where=is_near)
            split(values, planes[..., panels.span(rows), panels.span(columns)])
            np.copyto(values[..., close], band, where=is_near)
            self.G.write(RETARDED, rows, columns, values)
        return planes

    def solve_lesser(self, first_column: Array, advanced: Array) -> None:
        panels, G = self.panels, self.G
        G.weigh_for_lesser(advanced, panels)
        from_mixed = None if self.function._mixed is None else G.mixed_for_lesser(panels, self.sign)
        planes = advanced.swapaxes(-1, -2)  # each panel takes the columns that it is done with
        for rows in panels.all:
            columns = panels.from_diagonal(rows)
            span = panels.span(columns)
            kernel = self.K.planes(LESSER, rows, panels.steps, -self.scale)
            total = times_upper(kernel, advanced[..., span], span.start + self.size)
            if from_mixed is not None:
                total += split(self.K.mixed(rows)) @ from_mixed[..., span]
            if rows is not panels.startup:
                total += self._history(rows, planes[..., span])
            known = self._add_source(join(total), LESSER, rows, columns)
            if rows is panels.startup:
                known[:, : self.size] = -dagger(first_column[:, span])
            values = self.inverses[rows] @ known
            split(values, planes[..., panels.span(rows), span])
            G.write(LESSER, rows, columns, values)

    def _history(self, rows: range, planes: Array) -> Array:
        """What the earlier rows of a solution add to the right-hand side of these."""
        earlier = range(rows.start)
        weights = self.scale * self.panels.integrals(rows)[:, : rows.start]
        operator = self.K.planes(RETARDED, rows, earlier, weights)
        reach = len(self.panels.startup)
        slopes = np.kron(self.panels.slopes(rows)[:reach, earlier[-reach:]], self.rate)
        operator[..., : len(slopes), -reach * self.size :] -= split(slopes[None])
        return operator @ planes[..., self.panels.span(earlier), :]

    def _inverse(self, rows: range) -> Array:
        """Of the diagonal block of L. The value at t = 0 is given."""
        weights, slopes = (
            table(rows)[:, rows.start :] for table in (self.panels.integrals, self.panels.slopes)
        )
        block = self._local(rows) + np.kron(slopes, self.rate)
        block = block - self.K.read(RETARDED, rows, rows, self.scale * weights)
        if rows.start == 0:
            block[:, : self.size] = np.eye(self.size, block.shape[-1])
        return np.linalg.inv(block)

    def _conjugate_operator(self, rows: range) -> tuple[Array, Array]:
        """Its diagonal block, without D, and minus the planes of the rest of these rows."""
        columns, width = self.panels.steps[rows.start :], len(rows) * self.size
        weights = -self.scale * self.panels.one_end(columns, rows).T
        operator = self.K.planes(RETARDED, rows, columns, weights)
        close = columns[: len(rows) + len(self.panels.startup)]
        slopes = np.kron(self.panels.backward_differences(close, rows).T, self.rate)
        operator[..., : slopes.shape[1]] += split(slopes[None])
        return -merge(operator[..., :width]), operator[..., width:]

    def _near_lags(self, steps: range) -> Array:
        """[function, t′, lag]: −G^A(t′ − lag, t′), from one small system for each t′."""
        lags, size = self.panels.near_lags, self.size
        weights, slopes = (
            table(lags)[:, :, None, None] for table in (self.panels.integrals, self.panels.slopes)
        )
        local = self.local[:, np.maximum(np.subtract.outer(steps, lags), 0), None]
        blocks = self.scale * weights * self.K.near_diagonal(steps, lags, lags) - slopes * self.rate
        system = as_matrix(blocks + np.eye(len(lags))[:, :, None, None] * local)
        system[..., :size, :] = np.eye(size, system.shape[-1])
        known = np.zeros((self.G.count, len(steps), len(lags), size, size), complex)
        known[:, :, 0] = self.jump
        if self.Q is not None:
            known += self.Q.near_diagonal(steps, lags, range(1))[:, :, :, 0]
        flat = known.reshape(*known.shape[:2], -1, size)
        return np.linalg.solve(system, flat).reshape(known.shape)

    def _local(self, rows: range) -> Array:
        unit = np.eye(len(rows))[:, :, None, None]
        return as_matrix(unit * self.local[:, rows.start : rows.stop, None])

    def _add_source(self, known: Array, component: int, rows: range, columns: range) -> Array:
        if self.Q is not None:
            real, imag, _ = self.Q.planes(component, rows, columns)
            known.real += real
            known.imag += imag
        return known
