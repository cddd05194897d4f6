"""Tight-binding models for tests, their Wannier90 files, and a plain integration of them."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit

import hpcnegf as negf

HBAR = 0.6582119569509066


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_terms(rng, dimensions, *shape, size=1.0):
    """Hermitian, with all R of entries from −1 to 1."""
    cells = list(itertools.product((-1, 0, 1), repeat=dimensions))
    values = size * complex_normal(rng, len(cells), *shape)
    values = (values + values[::-1].conj().swapaxes(-1, -2)) / 2
    return dict(zip(cells, values, strict=True))


def random_crystal(seed, dimensions=2, size=2, dipoles=0.0, hopping=0.3, spread=0.4, **more):
    rng = np.random.default_rng(seed)
    return negf.TightBinding(
        random_terms(rng, dimensions, size, size, size=hopping),
        1.3 * np.eye(dimensions) + 0.2 * rng.normal(size=(dimensions, dimensions)),
        spread * rng.normal(size=(size, dimensions)),
        dipoles=random_terms(rng, dimensions, dimensions, size, size, size=dipoles)
        if dipoles
        else None,
        **more,
    )


def graphene():
    cell, bond = 2.46 * np.array([[1, 0], [0.5, 3**0.5 / 2]]), np.array([[0, 0], [-2.7, 0]])
    hoppings = {(0, 0): bond + bond.T, (1, 0): bond, (0, 1): bond}
    return negf.TightBinding(hoppings, cell, [[0, 0], cell.sum(axis=0) / 3])


def silicon():
    """s and p orbitals on a diamond lattice, with Slater and Koster's integrals near silicon's."""
    cell = 5.43 / 2 * (1 - np.eye(3))
    ss, sp, sigma, pi = -2.08, 2.48, 2.72, -0.72
    second = cell.sum(axis=0) / 4
    hoppings = {(0, 0, 0): np.diag([-4.2, 1.7, 1.7, 1.7] * 2)}
    for R in (0, 0, 0), (-1, 0, 0), (0, -1, 0), (0, 0, -1):
        bond = (second + R @ cell) / np.linalg.norm(second)
        block = np.block(
            [
                [ss, sp * bond],
                [-sp * bond[:, None], pi * np.eye(3) + (sigma - pi) * np.outer(bond, bond)],
            ]
        )
        hoppings.setdefault(R, np.zeros((8, 8)))[:4, 4:] = block
    hoppings[0, 0, 0][4:, :4] = hoppings[0, 0, 0][:4, 4:].T
    return negf.TightBinding(hoppings, cell, [0 * second] * 4 + [second] * 4)


def t2g(mixing=0.01, scale=1):
    """Like SrVO₃: the orbitals yz, zx and xy, 2.5 eV wide, which mix along the diagonals."""
    hoppings = {}
    for R in itertools.product((-1, 0, 1), repeat=3):
        t, axes = np.zeros((3, 3)), np.flatnonzero(R)
        if len(axes) == 1:
            t[:] = np.diag(np.where(R, -0.03, -0.27))
        if len(axes) == 2:
            t[:] = np.diag(np.where(R, 0.0, -0.08))
            t[*axes] = t[*axes[::-1]] = mixing * R[axes[0]] * R[axes[1]]
        hoppings[R] = scale * t
    return negf.TightBinding(hoppings, 3.84 * np.eye(3), np.zeros((3, 3)))


def changed(model, **changes):
    names = "hoppings", "cell", "positions", "dipoles", "spinors", "symmetry_points"
    return negf.TightBinding(**{name: getattr(model, name) for name in names} | changes)


def grid(*shape):
    return np.indices(shape).reshape(len(shape), -1).T / shape


class Plain:
    """The density matrices at reduced momenta, with the orbitals' positions in the Bloch sums."""

    def __init__(self, model, momenta, A, E, hbar=1.0):
        axes = slice(len(model.cell))
        self.A, self.E, self.hbar = (lambda t: A(t)[axes]), (lambda t: E(t)[axes]), hbar
        cells = sorted({*model.hoppings, *(model.dipoles or ())})
        tau, (size, dimensions) = model.positions, model.positions.shape
        self.R, self.within = np.array(cells) @ model.cell, tau[None] - tau[:, None]
        self.t = np.array([model.hoppings.get(R, np.zeros((size, size))) for R in cells])
        nothing = np.zeros((dimensions, size, size))
        self.D = model.dipoles and np.array([model.dipoles.get(R, nothing) for R in cells])
        k = 2 * np.pi * np.asarray(momenta) @ np.linalg.inv(model.cell).T
        self.between_cells = np.exp(1j * k @ self.R.T)
        self.within_cell = np.exp(1j * np.einsum("kx,abx->kab", k, self.within))

    def hamiltonian(self, t, with_dipoles=True):
        A, terms = self.A(t), self.t
        if with_dipoles and self.D is not None:
            terms = terms - np.einsum("x,rxab->rab", self.E(t), self.D)
        terms = np.exp(-1j * self.R @ A)[:, None, None] * np.exp(-1j * self.within @ A) * terms
        return np.tensordot(self.between_cells, terms, 1) * self.within_cell

    def density_matrices(self, times, beta, mu, tolerance=1e-10):
        levels, V = np.linalg.eigh(self.hamiltonian(0.0, with_dipoles=False))
        rho = (V * expit(-beta * (levels - mu))[:, None]) @ V.conj().swapaxes(1, 2)

        def rate(t, y):
            half = self.hamiltonian(t) @ y.reshape(rho.shape)
            return (-1j / self.hbar * (half - half.conj().swapaxes(1, 2))).ravel()

        span, errors = (0, times[-1]), {"rtol": tolerance, "atol": tolerance}
        found = solve_ivp(rate, span, rho.ravel(), "DOP853", times, **errors)
        return found.y.T.reshape(len(times), *rho.shape)


def in_laboratory(model, momenta, pulse):
    """E goes from MV/cm to V/Å."""
    return Plain(
        model, momenta, pulse.vector_potential, lambda t: pulse.electric_field(t) / 100, HBAR
    )


def write_wannier90(
    folder, model, name="x", weights=None, endings=("_hr.dat", ".win", "_centres.xyz")
):
    """In Wannier90's own formats. Each R is printed times its degeneracy weight."""
    cells, size = list(model.hoppings), len(model.positions)
    weights = [1] * len(cells) if weights is None else list(weights)
    pairs = [(a, b) for b in range(size) for a in range(size)]
    counts = f"{size:12d}\n{len(cells):12d}\n"
    head = counts + "".join(
        "".join(f"{w:5d}" for w in weights[i : i + 15]) + "\n" for i in range(0, len(cells), 15)
    )
    cell = "".join("".join(f"{x:18.10f}" for x in row) + "\n" for row in model.cell)

    def whole(*numbers):
        return "".join(f"{n:5d}" for n in numbers)

    def parts(values, form):
        return "".join(f"{x.real:{form}}{x.imag:{form}}" for x in np.ravel(values))

    def position(R):
        D = model.dipoles[R] if model.dipoles else np.zeros((3, size, size))
        return D + (not any(R)) * model.positions.T[:, None] * np.eye(size)

    def rows(of):
        return "".join(
            f"{whole(*R, a + 1, b + 1)}{parts(w * of(R)[..., a, b], '12.6f')}\n"
            for R, w in zip(cells, weights, strict=True)
            for a, b in pairs
        )

    def blocks(of):
        return "".join(
            f"\n{whole(*R)}\n"
            + "".join(
                f"{whole(a + 1, b + 1)}   {parts(w * of(R)[..., a, b], '16.8E')}\n"
                for a, b in pairs
            )
            for R, w in zip(cells, weights, strict=True)
        )

    title, H = " written on 24Dec2026 at 12:00:00\n", model.hoppings.get
    texts = {
        "_hr.dat": title + head + rows(H),
        "_r.dat": title + counts + rows(position),
        "_tb.dat": title + cell + head + blocks(H) + blocks(position),
        ".win": f"num_wann = {size}\nspinors = .{str(model.spinors).lower()}.\n"
        f"begin unit_cell_cart\nang\n{cell}end unit_cell_cart\n"
        "begin kpoint_path\nG 0.0 0.0 0.0  X 0.5 0.0 0.0\nX 0.5 0.0 0.0  M 0.5 0.5 0.0\n"
        "end kpoint_path\n",
        "_centres.xyz": f"{size + 1}\n Wannier centres\n"
        + "".join(f"X {x:17.8f}{y:17.8f}{z:17.8f}\n" for x, y, z in model.positions)
        + "C  0.0 0.0 0.0\n",
        ".wout": "   Lattice Vectors (Ang)\n"
        + "".join(f"   a_{n + 1} {row}\n" for n, row in enumerate(cell.splitlines()))
        + " Final State\n"
        + "".join(
            f"  WF centre and spread {n + 1:4d}  ({x:10.6f},{y:10.6f},{z:10.6f} )     1.234\n"
            for n, (x, y, z) in enumerate(model.positions)
        ),
    }
    for ending in endings:
        (folder / f"{name}{ending}").write_text(texts[ending])
    return folder / f"{name}{endings[0]}"
