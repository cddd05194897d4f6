import os

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf import InputError, nessi, steady
from hpcnegf.arrays import dagger
from tests.launching import datasets
from tests.two_time import fill_randomly, largest_distance, random_hermitian

H = random_hermitian(np.random.default_rng(3), 2)


def free(grid, steps=9):
    G = negf.ContourFunction(grid, steps, size=2)
    negf.set_free(G, lambda t: H + np.sin(t) * H.T @ H.T, mu=0.2)
    return G


@pytest.fixture(scope="module")
def G():
    return free(negf.Grid(0.1, 3.0, ntau=6))


@given(
    size=st.integers(1, 3),
    memory=st.integers(0, 9),
    newest=st.integers(0, 50),
    statistics=st.sampled_from([-1, 1]),
    name=st.sampled_from(["w.h5", "w.txt"]),
    layout=st.sampled_from([None, "truncation"]),
)
def test_any_window_comes_back_to_the_bit(
    tmp_path_factory, size, memory, newest, statistics, name, layout
):
    kind = {"size": size, "statistics": statistics, "newest": newest, "whole_slices": memory}
    window = fill_randomly(
        np.random.default_rng(newest), negf.Window(negf.Grid(0.3), memory, **kind)
    )
    nessi.write(path := tmp_path_factory.mktemp("any") / name, window, layout=layout)
    back = nessi.read(path, h=0.3, step=newest)
    assert max(negf.distance(back[newest - i], window[newest - i]) for i in range(memory + 1)) == 0


def test_our_hdf5_files_need_no_arguments(G, tmp_path):
    bosons = steady.equilibrium(
        steady.SteadyGrid(64, 0.5, "trapezoid"), negf.Ohmic(0.3), beta=2, statistics=1, check=False
    )
    window = negf.Window.from_function(G, 3, 8)
    nessi.write(tmp_path / "all.h5", {"G": G, "D": bosons, "W": window, "row": window[8]})
    back = nessi.read(tmp_path / "all.h5", "/")
    assert largest_distance(back["G"], G) == negf.distance(back["D"], bosons) == 0
    assert (back["W"].newest, back["row"].step, back["row"].grid.h) == (8, 8, 0.1)


def test_the_storage_is_what_nessis_readers_copy_raw(G, tmp_path):
    content = {"G": G, "flag": True, "n": np.int64(3), "x": np.float32(0.5)}
    nessi.write(tmp_path / "G.h5", content | {"W": negf.Window.from_function(G, 3, dtype="c8")})
    with h5py.File(tmp_path / "G.h5") as file:
        assert {"format_version", "hpcnegf_version"} <= set(file.attrs)
        assert [file[name].dtype for name in ("flag", "n", "x")] == ["i4", "i4", "f8"]
        for data in [*file["G"].values(), *file["W"].values()]:
            assert (data.dtype, data.ndim) in [("i4", 1), ("c16", 3)]
            assert data.chunks is None
            assert data.id.get_storage_size() == data.nbytes


def test_a_window_is_in_order_however_far_it_has_moved(G, tmp_path):
    window = negf.Window.from_function(G, 3, 3)
    for step in range(4, 10):
        window[step] = G[step]
        nessi.write(tmp_path / "W.h5", window)
        rows = datasets(tmp_path / "W.h5")["les"].reshape(4, 4, 2, 2)
        for age in range(4):
            np.testing.assert_array_equal(rows[age, : 4 - age], G[step - age].lesser[: 4 - age])
            assert not rows[age, 4 - age :].any()


@pytest.mark.parametrize(("beta", "ntau", "expected"), [(3.0, None, 60), (50.0, 333, 333)])
def test_a_lehmann_axis_is_written_exactly_on_equal_intervals(tmp_path, beta, ntau, expected):
    nessi.write(tmp_path / "G.h5", free(negf.Grid(0.1, beta)), ntau=ntau)
    exact = free(negf.Grid(0.1, beta, ntau=expected))
    assert largest_distance(nessi.read(tmp_path / "G.h5"), exact) < 1e-10


def test_slices_and_average_times(G, tmp_path):
    nessi.write(tmp_path / "slices.h5", {"G": G}, layout="slices", stride=4)
    slices = nessi.read(tmp_path / "slices.h5", "G")
    assert sorted(slices) == ["t-1", "t0", "t4", "t8"]
    assert all(negf.distance(one, G[one.step]) == 0 for one in slices.values())

    nessi.write(tmp_path / "wigner.h5", {"G": G}, layout="average_time", stride=3)
    wigner = nessi.read(tmp_path / "wigner.h5")
    assert {a: len(row) for a, row in wigner["gtr"].items()} == {0: 1, 3: 4, 6: 4, 9: 1}
    np.testing.assert_array_equal(wigner["les"][6][2], G[8].lesser[4])
    np.testing.assert_array_equal(wigner["gtr"][3][3], G[6].greater[6])


def test_a_function_without_hermitian_symmetry_goes_with_its_conjugate(G, tmp_path):
    A, M = G.copy(), H @ H.T
    for step in [negf.MATSUBARA, *range(10)]:
        A[step] = M * G[step]
    functions = {"A": A, "W": negf.Window.from_function(A, 3), "row": A[4]}
    nessi.write(path := tmp_path / "A.h5", functions)
    earlier_first = -dagger(G[2].lesser[1])  # G^<(t_1, t_2)
    np.testing.assert_allclose(datasets(path)["A/les"][4], M @ earlier_first, 0, 1e-15)
    np.testing.assert_allclose(datasets(path)["Acc/les"][4], earlier_first @ dagger(M), 0, 1e-15)
    back = {name: nessi.read(path, name, conjugate=f"{name}cc", grid=G.grid) for name in functions}
    for got, wanted in [
        (back["A"][7], A[7]),
        (back["W"][9], functions["W"][9]),
        (back["row"], A[4]),
    ]:
        assert negf.distance(got, wanted) == negf.distance(got.conjugate, wanted.conjugate) == 0
    with pytest.raises(InputError, match="lacks Hermitian symmetry"):
        nessi.write(tmp_path / "A.txt", A)


def test_an_open_group_is_added_to(G, tmp_path):
    for step in (2, 5):
        with h5py.File(tmp_path / "log.h5", "a") as file:
            nessi.write(file, {"rows": {step: G[step]}})
    assert list(nessi.read(tmp_path / "log.h5", "rows")) == ["2", "5"]
    with h5py.File(tmp_path / "log.h5", "a") as file, pytest.raises(InputError, match="already"):
        nessi.write(file["rows"], {5: G[5]})


def test_a_formula_is_written_up_to_the_given_step(tmp_path):
    f = negf.TimeFunction(negf.Grid(0.5), lambda t: 1 + 1j * t, initial=7)
    nessi.write(tmp_path / "f.txt", f, steps=2)
    assert (tmp_path / "f.txt").read_text() == "# 2 1\n7 0\n1 0\n1 0.5\n1 1\n"
    nessi.write(tmp_path / "f.txt", f, steps=4, memory=1)
    assert (tmp_path / "f.txt").read_text() == "# 1 1\n1 2\n1 1.5\n"


@pytest.mark.parametrize(
    ("name", "content", "options", "complaint"),
    [
        ("f.h5", lambda G: {"G": G, "x": "words"}, {}, "no format for a str"),
        ("f.h5", lambda G: {"n": 2**31}, {}, "does not fit"),
        ("f.txt", lambda G: {"G": G}, {}, "only one function"),
        ("f.txt", lambda G: G[3], {}, "no text format"),
        ("f.h5", lambda G: G, {"layout": "function"}, "It can be 'herm_matrix'"),
        ("f.h5", lambda G: G, {"ntau": 0}, "ntau = 0"),
        ("f.h5", lambda G: negf.ContourFunction(G.grid, 2, batch=2), {}, "is a batch"),
        ("f.h5", lambda G: negf.ContourFunction(negf.Grid(0.1), 2), {}, "no imaginary branch"),
        ("f.txt", lambda G: negf.TimeFunction(G.grid, 2), {}, "no end"),
        ("f.h5", lambda G: negf.TimeFunction(G.grid), {"steps": 3, "memory": 2}, "no HDF5 format"),
    ],
)
def test_a_refusal_leaves_the_old_file_alone(G, tmp_path, name, content, options, complaint):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=complaint):
        nessi.write(tmp_path / name, content(G), **options)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_links_are_followed_and_special_files_are_not_replaced(G, tmp_path):
    (tmp_path / "link.h5").symlink_to("real.h5")
    nessi.write(tmp_path / "link.h5", G)
    assert largest_distance(nessi.read(tmp_path / "real.h5"), G) == 0
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        nessi.write(tmp_path / "pipe", G)
