"""The two economies of the G_k: a backlog of steps, and no history of the mixed component."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf.greens.time_function import as_time_function
from hpcnegf.greens.two_time import store_of
from hpcnegf.schemes.multistep.solvers.equation import dyson_equation
from hpcnegf.schemes.multistep.solvers.stepping import Backlog
from tests.two_time import Embedding, fill_randomly, largest_distance, random_hermitian


@given(
    seed=st.integers(0, 2**32),
    order=st.integers(1, 5),
    size=st.integers(1, 2),
    extra=st.integers(0, 20),
    newest=st.integers(-20, 60),
    kernels=st.sampled_from([None, 3]),
)
def test_a_backlog_gives_the_same_steps_however_it_is_cut(
    seed, order, size, extra, newest, kernels
):
    rng, grid, memory = np.random.default_rng(seed), negf.Grid(0.03, order=order), 2 * order + 1
    options = {"memory": memory + extra, "size": size, "newest": newest}
    stepped = fill_randomly(rng, negf.Window(grid, batch=3, **options))
    sigma = negf.Window(grid, batch=kernels, **options)
    H = np.array([random_hermitian(rng, size) for _ in range(3)])
    whole, cut = ((stepped.copy(), Backlog()) for _ in range(2))
    for step in range(newest + 1, newest + 19):
        store_of(sigma).move_to(step)
        negf.dyson(stepped, H, fill_randomly(rng, sigma), step, mu=0.2)
        for G, backlog in (whole, cut):
            backlog.add(
                dyson_equation(store_of(G), as_time_function(G.grid, H), store_of(sigma), 0.2), step
            )
        assert whole[0].newest == step - len(whole[1]) >= step - whole[0].memory
        if rng.random() < 0.3:
            cut[1].solve()
    for _, backlog in (whole, cut):
        backlog.solve()
    assert largest_distance(whole[0], cut[0]) == 0
    assert largest_distance(whole[0], stepped) < 1e-12 * np.abs(stepped[step].lesser).max()


@pytest.mark.parametrize("statistics", [negf.FERMION, negf.BOSON])
@pytest.mark.parametrize("ntau", [None, 300])
def test_the_newest_mixed_row_alone_converges_at_full_order(statistics, ntau):
    problem, errors = Embedding(2, statistics), []
    for steps in (48, 96):
        grid = negf.Grid(1.5 / steps, 1.3, ntau=ntau)
        sigma, exact = problem.sigma(grid, steps), problem.green(grid, steps)
        G = negf.Window(grid, steps, size=2, statistics=statistics, batch=2)
        store_of(G).keep_newest_mixed()
        for step in [negf.MATSUBARA, *range(grid.order, steps + 1)]:
            negf.dyson(G, problem.H, sigma, step, mu=problem.MU)
        assert G[steps - 1].mixed is None
        errors.append(negf.distance(G[steps], exact[steps]))
    assert errors[1] < errors[0] / 2**5.5 < 1e-5
