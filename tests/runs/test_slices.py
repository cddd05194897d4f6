import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import nessi
from hpcnegf.runs.slices import write_two_time
from tests.two_time import random_hermitian


def test_a_run_writes_its_two_time_functions(tmp_path):
    lattice = negf.Lattice.bethe(4)
    results = negf.Simulation(lattice, U=1.3, beta=2.0, h=0.05).run(
        8, tmp_path, two_time=True, slices_every=8, quiet=True
    )
    both = nessi.read(tmp_path / "two_time.h5", "/")
    assert (both["nt"], both["h"], both["beta"]) == (8, 0.05, 2.0)
    energy = negf.convolution_density_matrix(both["S"], both["G"], 8).item().real
    assert energy == pytest.approx(results.interaction_energy[8], abs=1e-7)
    np.testing.assert_array_equal(
        nessi.read(tmp_path / "slices" / "t8.h5", "S").lesser, both["S"][8].lesser
    )


def test_plain_slices_give_the_same_bytes_as_whole_functions(tmp_path):
    grid, rng = negf.Grid(0.07, 1.9), np.random.default_rng(5)
    G, sigma = (negf.ContourFunction(grid, 6, size=2) for _ in range(2))
    for function in (G, sigma):
        negf.set_free(function, random_hermitian(rng, 2))
    steps = (negf.MATSUBARA, *range(7))
    tables = [{step: function[step] for step in steps} for function in (G, sigma)]
    write_two_time(tmp_path / "plain.h5", tables[0].get, tables[1].get, 6)
    nessi.write(tmp_path / "whole.h5", {"G": G, "S": sigma, "nt": 6, "h": 0.07, "beta": 1.9})
    assert (tmp_path / "plain.h5").read_bytes() == (tmp_path / "whole.h5").read_bytes()
