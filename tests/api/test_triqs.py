"""Against TRIQS's own functions. `.ci/run` gets TRIQS from conda-forge."""

import importlib.util

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import steady

HAS_TRIQS = importlib.util.find_spec("triqs") is not None
needs_triqs = pytest.mark.skipif(not HAS_TRIQS, reason="needs TRIQS")
if HAS_TRIQS:
    from triqs import gf

BETA = 7.0
H = np.array([[0.3, 0.2 - 0.4j], [0.2 + 0.4j, -0.6]])
GRID = negf.Grid(h=0.1, beta=BETA, cutoff=20)
MESHES = {
    "times": (lambda: gf.MeshImTime(BETA, "Fermion", 2001), 1e-10),
    "frequencies": (lambda: gf.MeshImFreq(BETA, "Fermion", 600), 1e-8),
    "dlr times": (lambda: gf.MeshDLRImTime(BETA, "Fermion", 10.0, 1e-12), 1e-10),
    "dlr frequencies": (lambda: gf.MeshDLRImFreq(BETA, "Fermion", 10.0, 1e-12), 1e-9),
}


def free(H=H, **options):
    G = negf.ContourFunction(GRID, 5, size=len(H), **options)
    negf.set_free(G, H, negf.MATSUBARA)
    return G[negf.MATSUBARA]


def resolvent(mesh, H=H, shift=0.0):
    z = np.array([complex(point.value) for point in mesh]) + shift
    return gf.Gf(mesh=mesh, data=np.linalg.inv(z[:, None, None] * np.eye(len(H)) - H))


@needs_triqs
@pytest.mark.parametrize("name", MESHES)
def test_a_thermal_function_on_each_mesh(name):
    make, tolerance = MESHES[name]
    mesh = make()
    if name == "times":
        theirs = gf.make_gf_imtime(gf.make_gf_dlr(resolvent(MESHES["dlr frequencies"][0]())), 2001)
    elif name == "dlr times":
        theirs = gf.make_gf_dlr_imtime(gf.make_gf_dlr(resolvent(gf.MeshDLRImFreq(mesh))))
    else:
        theirs = resolvent(mesh)
    np.testing.assert_allclose(negf.to_triqs(free(), mesh).data, theirs.data, 0, tolerance)
    assert negf.distance(negf.from_triqs(theirs, GRID), free()) < tolerance


@needs_triqs
def test_both_agree_on_the_density_matrix():
    g = negf.to_triqs(free(), gf.MeshImFreq(BETA, "Fermion", 600))
    np.testing.assert_allclose(g.density(), free().density_matrix(), 0, 1e-8)


@needs_triqs
def test_a_boson():
    level, mesh = np.array([[0.8]]), gf.MeshImFreq(BETA, "Boson", 50)
    D = free(level, statistics=negf.BOSON)
    np.testing.assert_allclose(negf.to_triqs(D, mesh).data, resolvent(mesh, level).data, 0, 1e-9)
    assert negf.distance(negf.from_triqs(negf.to_triqs(D), GRID), D) < 1e-10


@needs_triqs
def test_a_simulation_s_thermal_state_obeys_the_dyson_equation_in_triqs():
    lattice = negf.Lattice.bethe_closed_form()
    thermal = negf.Simulation(lattice, U=2.0, beta=BETA).evolve(end=0.1).thermal
    mesh = gf.MeshImFreq(BETA, "Fermion", 40)
    G, sigma = (negf.to_triqs(one, mesh) for one in (thermal.G, thermal.sigma))
    expected = G.copy()
    expected << gf.inverse(gf.iOmega_n - G - sigma)
    np.testing.assert_allclose(G.data, expected.data, 0, 1e-9)


@needs_triqs
def test_a_steady_function():
    grid = steady.SteadyGrid(4096, h=0.05)
    bath = steady.equilibrium(grid, negf.Gaussian(2.0), beta=3.0, size=2)
    G = steady.dyson(H, bath)
    retarded, lesser = (negf.to_triqs(G, component=name) for name in ("retarded", "lesser"))
    expected = retarded.copy()
    expected << gf.inverse(gf.Omega - H - negf.to_triqs(bath))
    np.testing.assert_allclose(retarded.data, expected.data, 0, 1e-9)
    assert negf.distance(negf.from_triqs(retarded, grid, lesser=lesser), G) < 1e-9
    other = steady.SteadyGrid(2048, h=0.08)
    assert negf.distance(negf.from_triqs(retarded, other, beta=3.0), G.resample(other)) < 1e-7


@needs_triqs
def test_what_does_not_fit_is_refused_or_doubted():
    grid, g = steady.SteadyGrid(512, h=0.1), negf.to_triqs(free())
    with pytest.raises(negf.InputError, match="beta = 7, but the grid 2"):
        negf.from_triqs(g, negf.Grid(h=0.1, beta=2.0))
    with pytest.raises(negf.InputError, match="one block"):
        negf.from_triqs(gf.BlockGf(name_list=["up"], block_list=[g]), GRID)
    with pytest.raises(negf.InputError, match="for a Boson"):
        negf.to_triqs(free(), gf.MeshImTime(BETA, "Boson", 11))
    narrow = resolvent(gf.MeshReFreq(window=(-1, 1), n_w=101), shift=0.3j)
    with pytest.raises(negf.InputError, match="Give lesser or beta"):
        negf.from_triqs(narrow, grid)
    with pytest.warns(negf.AccuracyWarning, match="cut off"):
        negf.from_triqs(narrow, grid, beta=1.0)


@pytest.mark.skipif(HAS_TRIQS, reason="TRIQS is installed")
def test_without_triqs_the_error_says_how_to_get_it():
    with pytest.raises(ImportError, match="conda-forge triqs"):
        negf.to_triqs(steady.SteadyFunction.zeros(steady.SteadyGrid(64, h=0.1)))
