import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import BOSON, FERMION, MATSUBARA
from hpcnegf.greens.grid import axis_of
from hpcnegf.parallel import threads
from tests.two_time import Embedding, fill_randomly, held_steps, largest_distance, random_hermitian

GRID = negf.Grid(0.05, 2.0, cutoff=15.0)


def matsubara_error(grid, size, statistics):
    model = Embedding(size, statistics)
    sigma, exact = model.sigma(grid, 0), model.green(grid, 0)
    G = negf.ContourFunction(grid, 0, size=size, statistics=statistics)
    negf.dyson(G, model.H, sigma, MATSUBARA, mu=model.MU)
    return negf.distance(G[MATSUBARA], exact[MATSUBARA])


@pytest.mark.parametrize("beta", [0.05, 3.0, 100.0, 1000.0])
@pytest.mark.parametrize("statistics", [FERMION, BOSON])
@pytest.mark.parametrize("size", [1, 3])
def test_lehmann_axis_is_accurate_at_any_temperature(beta, statistics, size):
    assert matsubara_error(negf.Grid(0.1, beta, cutoff=8.0), size, statistics) < 1e-10


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.parametrize("statistics", [FERMION, BOSON])
def test_uniform_axis_converges_at_the_order_of_gregorys_rule(order, statistics):
    coarse, fine = (
        matsubara_error(negf.Grid(0.1, 2.0, order, n), 2, statistics) for n in (80, 160)
    )
    assert np.log2(coarse / fine) > order + 1.5


def test_uniform_axis_serves_the_real_branch_too():
    model, grid = Embedding(2, FERMION), negf.Grid(0.02, 2.0, ntau=100)
    G = negf.ContourFunction(grid, 40, size=2)
    negf.dyson(G, model.H, model.sigma(grid, 40), mu=model.MU)
    assert largest_distance(G, model.green(grid, 40)) < 1e-7


def test_a_bosonic_level_at_mu_is_held_up_by_its_self_energy():
    bath, G, sigma = (negf.ContourFunction(GRID, 0, statistics=BOSON) for _ in range(3))
    negf.set_free(bath, 1.5)
    sigma[MATSUBARA] = -0.25 * bath[MATSUBARA]
    negf.dyson(G, 0.3, sigma, MATSUBARA, mu=0.3)
    static = axis_of(GRID).weigh(G[MATSUBARA].matsubara).sum()
    assert static == pytest.approx(1 / (0.25 / -1.5), abs=1e-10)


def damped(size, steps):
    """A kernel that is down to 1e-9 after a lag of 2.2."""
    bath = negf.ContourFunction(negf.Grid(0.025, 0.2, cutoff=40.0), steps, size=size)
    negf.set_equilibrium(bath, negf.Gaussian(3.0, 0.4))
    return bath


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(
    ("dtype", "accuracy"),
    # Single precision is slow only in that its kernels have to be compiled.
    [(np.complex128, 1e-6), pytest.param(np.complex64, 1e-4, marks=pytest.mark.slow)],
)
def test_with_a_decayed_kernel_the_window_agrees_with_the_contour(size, dtype, accuracy):
    model, sigma = Embedding(size, FERMION), damped(size, 260)
    contour = negf.ContourFunction(sigma.grid, 260, size=size)
    negf.dyson(contour, model.H, sigma, mu=0.2)
    G, kernel = (negf.Window(sigma.grid, 100, size=size, dtype=dtype) for _ in range(2))
    H = negf.TimeFunction(sigma.grid, model.H)
    for step in [MATSUBARA, *range(261)]:
        kernel[step] = sigma[step]
        if step is MATSUBARA or step >= 5:
            negf.dyson(G, H, kernel, step, mu=0.2)
    assert largest_distance(G, contour) < accuracy
    ours = negf.convolution_density_matrix(kernel, G, 260)
    assert np.abs(ours - negf.convolution_density_matrix(sigma, contour, 260)).max() < accuracy


def test_a_step_that_failed_can_be_solved_again():
    rng = np.random.default_rng(4)
    G, sigma = (fill_randomly(rng, window()) for _ in range(2))
    untouched, sound = G.copy(), sigma[30]
    sigma[30] = np.nan * sound
    negf.dyson(G, 0.3, sigma, 30)
    assert np.isnan(G[30].lesser).all()
    sigma[30] = sound
    for function in (G, untouched):
        negf.dyson(function, 0.3, sigma, 30)
    assert negf.distance(G[30], untouched[30]) == 0


def test_threads_share_out_a_batch_without_changing_a_bit(monkeypatch):
    def solved(count):
        monkeypatch.setattr(threads, "budget", lambda: count)
        sigma, G = damped(1, 150), negf.Window(damped(1, 0).grid, 140, batch=23)
        for step in [MATSUBARA, *range(5, 151)]:
            negf.dyson(G, np.linspace(-1, 2, 23)[:, None, None], sigma, step)
        return G[150]

    assert negf.distance(solved(1), solved(3)) == 0


def test_volterra_equation_in_the_window_agrees_with_the_contour():
    model, Q = Embedding(2, FERMION), damped(2, 200)
    f = negf.TimeFunction(Q.grid, model.f)
    F = model.mapped(Q, lambda q: q * f)
    contour = negf.ContourFunction(Q.grid, 200, size=2)
    negf.vie2(contour, F, Q)
    window = negf.Window(Q.grid, 120, size=2)
    for step in [MATSUBARA, *range(5, 201)]:
        negf.vie2(window, F, Q, step)
    assert largest_distance(window, contour) < 1e-6


@pytest.mark.parametrize("own_kernels", [False, True])
def test_a_batch_equals_its_members(own_kernels):
    rng, model = np.random.default_rng(5), Embedding(2, FERMION)
    H, sigma = np.array([random_hermitian(rng, 2) for _ in range(3)]), model.sigma(GRID, 20)
    strengths = np.array([0.5, 0.8, 1.3] if own_kernels else [1, 1, 1])[:, None, None]

    def solved(H, strength, batch):
        G = negf.Window(GRID, 12, size=2, batch=batch)
        kernel = negf.ContourFunction(GRID, 20, size=2, batch=batch if own_kernels else None)
        for step in [MATSUBARA, *range(21)]:
            kernel[step] = strength * sigma[step] if own_kernels else sigma[step]
        for step in [MATSUBARA, *range(5, 21)]:
            negf.dyson(G, H, kernel, step)
        return G[20], negf.convolve(kernel, G, 20, check=False)

    together = solved(H, strengths, 3)
    for k in range(3):
        for whole, one in zip(together, solved(H[k], strengths[k], None), strict=True):
            np.testing.assert_allclose(whole.lesser[k], one.lesser, atol=1e-13)


def test_without_an_imaginary_branch_the_start_is_a_given_density_matrix():
    grid, rho = negf.Grid(0.02), np.array([[0.7, 0.1j], [-0.1j, 0.2]])
    H = random_hermitian(np.random.default_rng(2), 2)
    G, sigma = (negf.ContourFunction(grid, 50, size=2) for _ in range(2))
    G[0] = negf.Slice(grid, 0, retarded=[-1j * np.eye(2)], lesser=[1j * rho])
    negf.dyson(G, H, sigma)
    energies, vectors = np.linalg.eigh(H)
    U = (vectors * np.exp(-1j * energies)) @ vectors.conj().T
    np.testing.assert_allclose(G[50].density_matrix(), U @ rho @ U.conj().T, atol=1e-10)


@pytest.mark.parametrize("hermitian", [True, False])
def test_extrapolation_is_exact_for_polynomials(hermitian):
    grid, rng = negf.Grid(0.1, order=3), np.random.default_rng(3)
    a, b = random_hermitian(rng, 2), random_hermitian(rng, 2)
    f = negf.TimeFunction(grid, lambda t: np.eye(2) + (0 if hermitian else t) * a)

    def exact(step):
        t, s = step * grid.h, grid.h * np.arange(step, -1, -1)[:, None, None]
        values = 1j * t * s * a + (t - s) * b
        return negf.Slice(grid, step, retarded=values, lesser=2 * values) * f

    for G in (negf.Window(grid, 9, size=2), negf.Window(grid, 9, size=2, whole_slices=3)):
        for step in range(25):
            guess = negf.extrapolate(G, step) if step > 3 else None
            G[step] = exact(step)
            if guess is not None:
                assert negf.distance(guess, G[step]) < 1e-12
                assert negf.distance(guess.conjugate, G[step].conjugate) < 1e-12


def test_convolution_warns_of_a_factor_that_has_not_decayed():
    decayed = negf.Window.from_function(damped(1, 100), 100)
    free = negf.Window(decayed.grid, 100, newest=100)
    negf.set_free(free, 0.3)
    product = negf.convolve(decayed, free, 100)
    with pytest.warns(negf.AccuracyWarning, match="conjugate of A∗B needs a right factor"):
        _ = product.conjugate
    with pytest.warns(negf.AccuracyWarning, match="needs a left factor"):
        negf.convolve(free, decayed, 100)


def test_a_conjugate_is_not_made_from_changed_factors():
    A = Embedding(1, FERMION).sigma(GRID, 8)
    product = negf.convolve(A, A, 8)
    A[3] = 2 * A[3]
    with pytest.raises(negf.InputError, match="after its factors have changed"):
        _ = product.conjugate


def test_equal_time_convolution_is_the_diagonal_of_the_whole():
    model = Embedding(2, BOSON)
    A = model.mapped(model.sigma(GRID, 12), lambda s: s * model.f(0.3))
    B = model.mapped(model.green(GRID, 12), lambda s: model.V(0.3) * s)
    for step in [MATSUBARA, *held_steps(A)]:
        expected = negf.convolve(A, B, step).density_matrix()
        np.testing.assert_allclose(
            negf.convolution_density_matrix(A, B, step), expected, atol=1e-13
        )


def window(memory=11, **options):
    return negf.Window(negf.Grid(0.1), memory, **{"newest": 30, **options})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((window(size=2), 0.0, window(size=3), 30), "size: 2 against 3"),
        ((window(size=2), np.eye(3), window(size=2), 30), "size: 2 against 3"),
        ((window(), 0.0, window(statistics=BOSON), 30), "statistics: -1 against 1"),
        ((window(), 0.0, negf.Window(negf.Grid(0.2), 11), 30), r"h=0\.1.* against .*h=0\.2"),
        ((window(batch=2), 0.0, window(batch=3), 30), "batch: 2 against 3"),
        ((window(batch=2), np.zeros((3, 1, 1)), window(), 30), "batch of 3 .*batch of 2"),
        ((window(), 0.0, window(), 29), "Step 29 with 11 steps of history .* steps 19 to 30"),
        ((window(), 0.0, window(), 31), "Step 31 .* steps 19 to 30"),
        ((window(), 0.0, window(newest=32), 32), "one step at a time"),
        ((window(10), 0.0, window(10), 30), "memory = 10 .* at least 11"),
        ((window(size=2), [[0, 1], [2, 0]], window(size=2), 30), "H and H† differ by 1"),
        ((window(), 0.3 - 0.1j, window(), 30), "not Hermitian at step 30"),
        ((window(), np.nan, window(), 30), "nan"),
        ((window(), 0.0, window(), MATSUBARA), "no imaginary branch"),
        ((window(), 0.0, window(), None), "Say which step"),
        ((negf.ContourFunction(GRID, 9), 20.0, negf.ContourFunction(GRID, 9)), "cutoff = 15"),
    ],
)
def test_bad_arguments_name_both_sides(arguments, message):
    with pytest.raises(negf.InputError, match=message):
        negf.dyson(*arguments)


def test_a_self_energy_without_hermitian_symmetry_is_refused():
    sigma = fill_randomly(np.random.default_rng(0), window(), hermitian=False)
    with pytest.raises(negf.InputError, match="sigma has to be Hermitian"):
        negf.dyson(window(), 0.0, sigma, 30)


def test_a_complex_mu_and_a_fractional_step_are_refused():
    with pytest.raises(negf.InputError, match="mu = 1j must be a real number"):
        negf.dyson(window(), 0.0, window(), 30, mu=1j)
    with pytest.raises(negf.InputError, match=r"newest = 2\.5 is not a step"):
        window(newest=2.5)
