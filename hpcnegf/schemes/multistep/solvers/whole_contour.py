"""All steps after the start-up at once, with the weights and so the results of `stepping`.

On the grid, iη∂ + D − K∗ is a lower triangular matrix L. Forward substitution with it gives the
mixed component, and then G^<(t, t′) for t ≤ t′. Back substitution with the conjugate equation
gives the advanced component G^A = G^R†. Each treats all second times together.
"""

import numpy as np

from hpcnegf.arrays import Array, dagger, share_of
from hpcnegf.numerics.planes import merge, split
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED
from hpcnegf.schemes.multistep.solvers import mixed
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.solvers.matrices import Matrices, Panels, as_matrix, slabs
from hpcnegf.schemes.multistep.solvers.right_factor import RightFactor


def solve_after_startup(equation: Equation) -> None:
    G = equation.G
    for given in filter(None, (equation.kernel, equation.source)):
        given.require_holds(G.newest, G.newest + 1)
        if G.mixed is not None:
            mixed.mixed_rows(given, G)
    local = equation.local(G.newest, G.newest + 1)[:, ::-1]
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
        has_mixed = self.function.mixed is not None
        values = G.mixed(panels.startup) if has_mixed else G.read(LESSER, panels.startup, zero)
        solution = RightFactor(G.count, len(panels.steps) * self.size, values.shape[-1])
        solution.write(0, 0, values)
        column = [values[..., : self.size]]
        for rows in panels.later:
            known = self._zeros(rows, values.shape[-1])
            solution.add_product(known, self._history(rows))
            if has_mixed:
                known += self.sign * self.K.mixed_times_matsubara(rows, self.function)
            if self.Q is not None:
                known += self.Q.mixed(rows) if has_mixed else self.Q.read(LESSER, rows, zero)
            values = np.matmul(self.inverses[rows], known, out=G.mixed(rows) if has_mixed else None)
            solution.write(*panels.corner(rows, zero), values)
            column.append(values[..., : self.size])
        return np.concatenate(column, axis=1)

    def solve_retarded(self) -> RightFactor:
        """Return −G^A(t̄, t′), weighed for an integral that ends at t′."""
        panels = self.panels
        near = np.concatenate([self._near_lags(steps) for steps in panels.later], axis=1)
        advanced = panels.new_triangle(self.G.count)
        for rows in reversed(panels.all):
            columns = panels.from_diagonal(rows)
            diagonal, beyond = self._conjugate_operator(rows)
            known = self._source(RETARDED, rows, columns)
            advanced.add_product(known, beyond, *panels.corner(panels.steps[rows.stop :], columns))

            band, is_near = panels.band(near, rows)
            close = slice(band.shape[-1])
            weighed = is_near * band * panels.spread(panels.one_end(columns, rows).T)[:, close]
            known[..., close] = np.where(is_near, 0, known[..., close] - diagonal @ weighed)
            values = np.linalg.inv(diagonal + self._local(rows)) @ known
            np.copyto(values[..., close], weighed, where=is_near)
            advanced.write(*panels.corner(rows, columns), values)
            np.copyto(values[..., close], band, where=is_near)
            self.G.write(RETARDED, rows, columns, values)
        return advanced

    def solve_lesser(self, first_column: Array, advanced: RightFactor) -> None:
        panels, G = self.panels, self.G
        G.weigh_for_lesser(advanced, panels)
        from_mixed = None if self.function.mixed is None else G.mixed_for_lesser(panels, self.sign)
        solution = panels.new_triangle(G.count)
        for rows in panels.all:
            columns = panels.from_diagonal(rows)
            row, column = panels.corner(rows, columns)
            known = self._source(LESSER, rows, columns)
            kernel = self.K.planes(LESSER, rows, panels.steps, -self.scale)
            advanced.add_product(known, kernel, column=column)
            if from_mixed is not None:
                from_mixed.add_product(known, split(self.K.mixed(rows)), column=column)
            if rows is panels.startup:
                known[:, : self.size] = -dagger(first_column[:, column:])
            else:
                solution.add_product(known, self._history(rows), column=column)
            values = self.inverses[rows] @ known
            solution.write(row, column, values)
            G.write(LESSER, rows, columns, values)

    def _history(self, rows: range) -> Array:
        """The planes that take the earlier rows of a solution to the right-hand side of these."""
        earlier = range(rows.start)
        weights = self.scale * self.panels.integrals(rows)[:, : rows.start]
        operator = self.K.planes(RETARDED, rows, earlier, weights)
        reach = len(self.panels.startup)
        slopes = np.kron(self.panels.slopes(rows)[:reach, earlier[-reach:]], self.rate)
        operator[..., : len(slopes), -reach * self.size :] -= split(slopes[None])
        return operator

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

    def _zeros(self, rows: range, width: int) -> Array:
        return np.zeros((self.G.count, len(rows) * self.size, width), complex)

    def _source(self, component: int, rows: range, columns: range) -> Array:
        known = self._zeros(rows, len(columns) * self.size)
        if self.Q is not None:
            known.real, known.imag, _ = self.Q.planes(component, rows, columns)
        return known
