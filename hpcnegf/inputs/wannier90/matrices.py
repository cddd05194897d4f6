"""The files of matrix elements: `_hr.dat`, `_tb.dat`, `_r.dat`, and the shifts in `_wsvec.dat`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.inputs import limits
from hpcnegf.inputs.fortran_lines import Lines

PRINTED = 2e-5
"""In eV: well above the rounding to six decimals."""
_ALIKE_SHIFTS = 1e-4


@dataclass(frozen=True)
class Elements:
    """⟨a, 0|O|b, R⟩ as printed, so not yet divided by the degeneracy of R."""

    lines: Lines
    vectors: Array
    values: Array
    """[R, component, a, b]."""
    rows: Array
    """[R, a, b]: where each stands among the lines."""

    @property
    def size(self) -> int:
        return self.values.shape[-1]


@dataclass(frozen=True)
class Matrices:
    hamiltonian: Elements
    degeneracies: Array
    position: Elements | None = None
    cell: Array | None = None


def read_hr(path: Path) -> Matrices:
    lines = Lines(path, title=True)
    size, count = _counts(lines, 0)
    degeneracies, start = _degeneracies(lines, 2, count)
    hamiltonian = _in_rows(lines, start, size, count, 1)
    _require_hermitian(hamiltonian, degeneracies)
    return Matrices(hamiltonian, degeneracies)


def read_r(path: Path) -> Elements:
    lines = Lines(path, title=True)
    return _in_rows(lines, 2, *_counts(lines, 0), 3)


def read_tb(path: Path) -> Matrices:
    lines = Lines(path, title=True)
    cell = lines.table(range(3), 3, "a lattice vector")
    size, count = _counts(lines, 3)
    degeneracies, start = _degeneracies(lines, 5, count)
    length = count * (size**2 + 1)
    hamiltonian = _in_blocks(lines, start, size, count, 1)
    position = _in_blocks(lines, start + length, size, count, 3)
    lines.require_end(start + 2 * length)
    require_same_cells(position, hamiltonian)
    _require_hermitian(hamiltonian, degeneracies)
    return Matrices(hamiltonian, degeneracies, position, cell)


def require_same_cells(one: Elements, other: Elements) -> None:
    is_alike = one.rows.shape == other.rows.shape
    differing = np.flatnonzero((one.vectors != other.vectors).any(axis=1)) if is_alike else [0]
    if len(differing):
        raise one.lines.error(
            one.rows[differing[0]].min(),
            f"the orbitals or lattice vectors are not those of H in {other.lines.path.name}. "
            "Keep only the files of one calculation in a folder.",
        )


@dataclass(frozen=True)
class Images:
    """Where each matrix element acts, and with which share of its printed value."""

    vectors: Array
    source: tuple[Array, Array, Array]
    """The index of R as printed, a and b."""
    target: Array
    """The index among `vectors`."""
    shares: Array

    def of(self, elements: Elements) -> Array:
        """[R, component, a, b]."""
        R, a, b = self.source
        moved = np.zeros((len(self.vectors), *elements.values.shape[1:]), complex)
        terms = self.shares[:, None] * elements.values[R, :, a, b]
        np.add.at(moved.transpose(0, 2, 3, 1), (self.target, a, b), terms)
        return moved

    def hermitian(self, elements: Elements) -> dict[tuple[int, ...], Array]:
        moved = self.of(elements)
        moved = (moved + dagger(moved[::-1])) / 2
        return dict(zip(map(tuple, self.vectors.tolist()), moved, strict=True))


def images_of(found: Matrices, wsvec: Path | None) -> Images:
    """`wsvec` spreads each element evenly over the nearest copies of its second orbital."""
    H = found.hamiltonian
    if wsvec is None:
        counts, shifts = np.ones(H.rows.size, int), np.zeros((H.rows.size, 3), int)
        elements = np.arange(H.rows.size)
    else:
        lines = Lines(wsvec)
        rows, elements, counts, shifts = _read_shifts(lines, H)
    R, a, b = np.unravel_index(elements.repeat(counts), H.rows.shape)
    reached = H.vectors[R] + shifts
    # With −R for each R, the sorted list is its own mirror image.
    vectors, target = _distinct(np.concatenate([reached, -reached]))
    shares = 1 / (counts.repeat(counts) * found.degeneracies[R])
    images = Images(vectors, (R, a, b), target[: len(R)], shares)
    if wsvec is not None:
        subject, advice = f"With its shifts, {wsvec} makes", "Keep fewer orbitals."
        limits.WANNIER_ELEMENTS.require(len(vectors) * H.size**2, subject, advice)
        moved = images.of(H)[:, 0]
        defects = np.abs(moved - dagger(moved[::-1]))[images.target, a, b]
        if defects.max() > _ALIKE_SHIFTS:
            raise lines.error(
                rows.repeat(counts)[defects.argmax()],
                "these shifts are not the opposite of those for −R and exchanged orbitals, so H "
                f"would not be Hermitian, by {defects.max():.2g} eV. Write the file anew.",
            )
    return images


def _read_shifts(lines: Lines, H: Elements) -> tuple[Array, Array, Array, Array]:
    """The row, the flat index and the number of shifts of each entry; and all shifts."""
    heads, counts, row = [], [], 0
    for _ in range(H.rows.size):
        lines.require(row + 2, "shifts")
        text = lines.text[row + 1]
        is_usual = len(text) == 1 and text in "12345678"
        heads.append(row)
        counts.append(int(text) if is_usual else lines.count(row + 1, "a number of shifts"))
        row += 2 + counts[-1]
    lines.require(row, "shifts")
    rows, is_shift = np.array(heads), np.ones(row, bool)
    is_shift[rows] = is_shift[rows + 1] = False
    named = lines.table(rows, 5, "a lattice vector and two orbitals", whole=5).astype(int)
    shifts = _vectors(lines, np.flatnonzero(is_shift))
    lines.require_end(row)
    known = {R: n for n, R in enumerate(map(tuple, H.vectors.tolist()))}
    cells = np.array([known.get(R, -1) for R in map(tuple, named[:, :3].tolist())])
    for i in np.flatnonzero(cells < 0)[:1]:
        raise lines.error(
            rows[i],
            f"R = {named[i, :3].tolist()} is not in {H.lines.path.name}. Keep only the files of "
            "one calculation in a folder.",
        )
    return rows, _flat(lines, rows, cells, named[:, 3:], H.size), np.array(counts), shifts


def _counts(lines: Lines, row: int) -> tuple[int, int]:
    size = lines.count(row, "the number of Wannier functions")
    count = lines.count(row + 1, "the number of lattice vectors")
    subject = f"{lines.path}, {lines.place(row)}: {size} orbitals in {count} cells make"
    limits.WANNIER_ELEMENTS.require(count * size**2, subject, "Keep fewer orbitals.")
    return size, count


def _degeneracies(lines: Lines, row: int, count: int) -> tuple[Array, int]:
    """And the row after them. Some programs print too many, which is harmless if all are 1."""
    found: list[float] = []
    while len(found) < count:
        values = lines.numbers(row, "degeneracies")
        if any(value < 1 or value % 1 for value in values) or "." in lines.text[row]:
            raise lines.error(
                row, f"there are only {len(found)} degeneracies before this, for {count} cells."
            )
        found += values
        row += 1
    if len(found) > count and max(found) > 1:
        raise lines.error(row - 1, f"there are {len(found)} degeneracies for {count} cells.")
    return np.array(found[:count]), row


def _in_rows(lines: Lines, start: int, size: int, count: int, components: int) -> Elements:
    """Each row names its R."""
    rows = start + np.arange(count * size**2)
    what = f"a lattice vector, two orbitals and {2 * components} real numbers"
    table = lines.table(rows, 5 + 2 * components, what, whole=5)
    lines.require_end(rows[-1] + 1)
    vectors, cells = _in_order(lines, rows, table[:, :3].astype(int), count)
    return _elements(lines, rows, vectors, cells, table[:, 3:], size)


def _in_blocks(lines: Lines, start: int, size: int, count: int, components: int) -> Elements:
    """Each block has its R in a row of its own."""
    layout = start + np.arange(count * (size**2 + 1)).reshape(count, -1)
    heads, rows = layout[:, 0], layout[:, 1:].ravel()
    what = f"two orbitals and {2 * components} real numbers"
    table = lines.table(rows, 2 + 2 * components, what, whole=2)
    vectors, cells = _in_order(lines, heads, _vectors(lines, heads), count)
    return _elements(lines, rows, vectors, cells.repeat(size**2), table, size)


def _vectors(lines: Lines, rows: Array) -> Array:
    vectors = lines.table(rows, 3, "a lattice vector", whole=3).astype(int)
    _require_near(lines, rows, vectors)
    return vectors


def _require_near(lines: Lines, rows: Array, vectors: Array) -> None:
    reach = np.abs(vectors).max(axis=1)
    subject = f"{lines.path}, {lines.place(rows[reach.argmax()])}: R reaches"
    limits.WANNIER_REACH.require(int(reach.max()), subject, "Write the file anew.")


def _distinct(vectors: Array) -> tuple[Array, Array]:
    """Sorted, and the index of each among them."""
    side = 2 * int(np.abs(vectors).max()) + 1
    _, first, index = np.unique(vectors @ [side**2, side, 1], True, True)
    return vectors[first], index


def _in_order(lines: Lines, rows: Array, vectors: Array, count: int) -> tuple[Array, Array]:
    """The same by first appearance, which is the order of the degeneracies."""
    _require_near(lines, rows, vectors)
    distinct, index = _distinct(vectors)
    if len(distinct) > count:
        raise lines.error(
            rows[np.bincount(index)[index].argmin()],
            f"with this R there are more than the {count} lattice vectors that the top announces.",
        )
    order = np.argsort(np.unique(index, return_index=True)[1])
    return distinct[order], np.argsort(order)[index]


def _elements(
    lines: Lines, rows: Array, vectors: Array, cells: Array, table: Array, size: int
) -> Elements:
    """The `table` has two orbitals, and then real and imaginary parts."""
    order = np.argsort(_flat(lines, rows, cells, table[:, :2].astype(int), size))
    values = (table[order, 2::2] + 1j * table[order, 3::2]).reshape(len(vectors), size, size, -1)
    return Elements(lines, vectors, np.moveaxis(values, -1, 1), rows[order].reshape(-1, size, size))


def _flat(lines: Lines, rows: Array, cells: Array, orbitals: Array, size: int) -> Array:
    """The index of each in [R, a, b]. None may come twice."""
    for i in np.flatnonzero(((orbitals < 1) | (orbitals > size)).any(axis=1))[:1]:
        raise lines.error(rows[i], f"the orbitals {orbitals[i].tolist()} are not in 1 to {size}.")
    flat = (cells * size + orbitals[:, 0] - 1) * size + orbitals[:, 1] - 1
    order = np.argsort(flat, kind="stable")
    for i in np.flatnonzero(np.diff(flat[order]) == 0)[:1]:
        first, second = rows[order[i : i + 2]]
        raise lines.error(second, f"this element is given already, in {lines.place(first)}.")
    return flat


def _require_hermitian(H: Elements, degeneracies: Array) -> None:
    known = {R: n for n, R in enumerate(map(tuple, H.vectors.tolist()))}
    opposite = np.array([known.get(R, -1) for R in map(tuple, (-H.vectors).tolist())])
    values = H.values[:, 0] / degeneracies[:, None, None]
    defects = np.abs(values - (opposite >= 0)[:, None, None] * dagger(values[opposite]))
    if largest(defects) <= PRINTED:
        return
    R, a, b = np.unravel_index(defects.argmax(), defects.shape)
    partner = "that is missing"
    if opposite[R] >= 0:
        partner = f"it differs from that in {H.lines.place(H.rows[opposite[R], b, a])}"
    raise H.lines.error(
        H.rows[R, a, b],
        "H is not Hermitian. With its degeneracy, this element must be the conjugate of the one "
        f"for −R and exchanged orbitals, but {partner}, by {largest(defects):.2g} eV.",
    )
