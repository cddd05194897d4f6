import tracemalloc

import h5py
import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import InputError, nessi
from hpcnegf.arrays import dagger
from hpcnegf.steady import SteadyGrid
from tests.launching import datasets
from tests.nessi_files import assert_same_file, put, sizes
from tests.two_time import largest_distance, random_complex

H = np.array([[0.5, 0.2 + 0.3j], [0.2 - 0.3j, 1.25]])
MU, BETA, STEP = 0.1, 2.0, 0.1
KNOWN = {"h": STEP, "beta": BETA}


def of_H(function, values):
    """function(H − μ, x) for each x."""
    energies, vectors = np.linalg.eigh(H - MU * np.eye(2))
    return (vectors * function(energies, np.asarray(values)[:, None])[:, None]) @ dagger(vectors)


def assert_is_free(G, sign):
    def n(e):
        return 1 / (np.exp(BETA * e) - sign)

    tau = np.linspace(0, BETA, 9)
    if G.step is negf.MATSUBARA:
        exact = {"matsubara": of_H(lambda e, x: -np.exp(-e * x) * (1 + sign * n(e)), tau)}
    else:
        lags, t = STEP * np.arange(G.step + 1), STEP * G.step
        exact = {
            "retarded": of_H(lambda e, x: -1j * np.exp(-1j * e * x), lags),
            "lesser": of_H(lambda e, x: -1j * sign * n(e) * np.exp(-1j * e * x), lags),
            "mixed": of_H(lambda e, x: -1j * sign * n(e) * np.exp(e * (x - 1j * t)), tau),
        }
    assert G.statistics == sign
    for name, values in exact.items():
        np.testing.assert_allclose(getattr(G, name), values, 0, 1e-13)


@pytest.fixture
def files(data):
    return data / "reference" / "files"


@pytest.mark.parametrize("suffix", ["h5", "txt"])
@pytest.mark.parametrize(("name", "sign"), [("fermion", -1), ("boson", 1)])
def test_nessis_contour_functions_are_the_exact_ones(files, name, sign, suffix):
    G = nessi.read(files / f"{name}-contour.{suffix}", **KNOWN)
    assert (G.steps, G.grid) == (12, negf.Grid(STEP, BETA, ntau=8))
    for step in [negf.MATSUBARA, *range(13)]:
        assert_is_free(G[step], sign)


def test_nessis_timestep_is_the_exact_one(files):
    G = nessi.read(files / "fermion-timestep7.h5", "G", **KNOWN)
    assert G.step == 7
    assert_is_free(G, -1)


@pytest.mark.parametrize("suffix", ["h5", "txt"])
def test_nessis_function_is_the_exact_one_and_has_an_end(files, suffix):
    f = nessi.read(files / f"function.{suffix}", h=STEP)
    values = [f[negf.MATSUBARA], *(f[n] for n in range(13))]
    np.testing.assert_allclose(values, np.arange(1, 15)[:, None, None] * H, 1e-15)
    with pytest.raises(InputError, match=r"Step 13 is not in .*function.* steps 0 to 12"):
        f[13]
    f[13] = 2 * H
    np.testing.assert_array_equal(f.by_lag(13, 2), [2 * H, f[12]])


@pytest.mark.parametrize(
    "name", ["fermion-contour", "boson-contour", "fermion-timestep7", "function"]
)
def test_nessis_files_are_written_back_as_they_were(files, tmp_path, name):
    nessi.write(tmp_path / "back.h5", nessi.read(files / f"{name}.h5", "/", **KNOWN))
    assert_same_file(tmp_path / "back.h5", files / f"{name}.h5")


@pytest.mark.parametrize("name", ["fermion-contour", "boson-contour", "function"])
def test_nessis_text_files_are_written_back_line_for_line(files, tmp_path, name):
    def lines(path):
        rows = [line.split() for line in path.read_text().splitlines()]
        return [[w if w[-1] in "#:" else float(w) for w in words] for words in rows]

    nessi.write(tmp_path / "back.txt", nessi.read(files / f"{name}.txt", **KNOWN))
    assert lines(tmp_path / "back.txt") == lines(files / f"{name}.txt")


def test_functions_from_several_files_work_together_on_one_grid(files):
    G = nessi.read(files / "fermion-contour.h5", **KNOWN)
    f = nessi.read(files / "function.txt", grid=G.grid)
    np.testing.assert_allclose((f * G[3]).retarded, 5 * H @ G[3].retarded, 0, 1e-14)


def test_a_function_can_be_put_on_another_imaginary_axis(files):
    G = nessi.read(files / "fermion-contour.h5", grid=negf.Grid(STEP, BETA))
    exact = negf.ContourFunction(G.grid, 12, size=2)
    negf.set_free(exact, H, mu=MU)
    assert largest_distance(G, exact) < 2e-5  # what 8 intervals can tell


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"beta": 2.0}, "does not store h"),
        ({"h": 0.1}, "does not store beta"),
        ({"h": -0.1, "beta": 2.0}, "h = -0.1"),
        ({"grid": negf.Grid(0.1)}, "needs a Grid with a beta"),
        ({"grid": SteadyGrid(8, 0.1)}, "needs a Grid"),
        ({"grid": negf.Grid(0.1, 2.0), "h": 0.2}, "either h and beta, or"),
        ({"name": "S", **KNOWN}, "no member 'S'. It holds: G"),
        ({"statistics": negf.BOSON, **KNOWN}, "sig = -1, not of statistics = 1"),
        ({"layout": "function", **KNOWN}, "this is a herm_matrix .* not a function"),
    ],
)
def test_wrong_arguments_are_named(files, options, complaint):
    with pytest.raises(InputError, match=complaint):
        nessi.read(files / "fermion-contour.h5", **options)


def test_a_file_of_several_things_is_read_by_name_or_whole(files, tmp_path):
    G = datasets(files / "fermion-contour.h5")
    content = {**G, **{f"more/{name}": value for name, value in G.items()}, "nk": 3, **KNOWN}
    path = put(tmp_path / "all.h5", content)
    with pytest.raises(InputError, match="2 functions: G, more/G"):
        nessi.read(path)
    assert nessi.read(path, "nk") == 3
    assert_is_free(nessi.read(path, "/")["more"]["G"][5], -1)  # h and beta stand beside it


def test_other_types_and_storage_are_read(files, tmp_path):
    with h5py.File(tmp_path / "repacked.h5", "w") as file:
        for name, value in datasets(files / "boson-contour.h5").items():
            if value.ndim == 1:
                file[name[2:]] = np.int64(value[0])
            else:
                file.create_dataset(name[2:], data=value.astype(">c16"), compression="gzip")
    assert_is_free(nessi.read(tmp_path / "repacked.h5", **KNOWN)[12], 1)


def test_the_step_decides_which_datasets_of_a_legacy_timestep_count(files, tmp_path):
    content = datasets(files / "fermion-timestep7.h5")
    content["G/mat"] = datasets(files / "fermion-contour.h5")["G/mat"]
    for step in (-1, 7):
        G = nessi.read(put(tmp_path / "old.h5", content | {"G/tstp": step}), **KNOWN)
        assert G.step == (negf.MATSUBARA if step < 0 else 7)
        assert_is_free(G, -1)


def window_rows(tc=6):
    """[component, row, lag] of a function that changes slowly from row to row."""
    retarded = of_H(lambda e, t: -1j * np.exp(-1j * e * t), STEP * np.arange(tc + 1))
    growth = 1 + 0.02 * np.arange(tc + 1)[:, None, None, None]
    return np.array([retarded * growth, -0.3 * H @ retarded / growth])


def window_file(path, retarded, lesser, **more):
    arrays = {"ret": retarded.reshape(-1, 2, 2), "les": lesser.reshape(-1, 2, 2)}
    return put(path, {"tc": 6, "sig": 1, **sizes(2), **arrays, **more})


def assert_has_rows(window, rows):
    for age in range(rows.shape[1]):
        G = window[window.newest - age]
        np.testing.assert_array_equal([G.retarded, G.lesser], rows[:, age])


def test_a_window_keeps_nessis_whole_rectangle(tmp_path):
    path = window_file(tmp_path / "window.h5", *window_rows(), herm_matrix_moving=1)
    window = nessi.read(path, h=STEP, step=40)
    assert (window.newest, window.memory, window.statistics) == (40, 6, negf.BOSON)
    assert_has_rows(window, window_rows())
    nessi.write(tmp_path / "back.h5", window)
    assert_same_file(tmp_path / "back.h5", path)


def test_the_truncation_branch_leaves_gaps_between_the_rows(tmp_path):
    padded = np.full((2, 7, 7 * 4, 2, 2), np.nan, complex)
    padded[:, :, :7] = window_rows()
    window = nessi.read(window_file(tmp_path / "old.h5", *padded, t0=23), h=STEP)
    assert window.newest == 23
    assert_has_rows(window, window_rows())
    nessi.write(tmp_path / "back.h5", window, layout="truncation")
    assert_same_file(tmp_path / "back.h5", window_file(tmp_path / "x.h5", *window_rows(), t0=23))


@pytest.mark.parametrize("moves", [1, 3, 6])
def test_a_window_that_nessi_garbled_after_moving_is_refused_but_can_be_rescued(tmp_path, moves):
    rows, stray = window_rows(), np.full((7, 7, 2, 2), np.nan)
    memory = np.concatenate([*np.roll(rows, -moves, axis=1), stray])
    first = 7 - moves  # where the ring has its newest row
    dumps = memory[first : first + 7], memory[first + 7 : first + 14]
    path = window_file(tmp_path / "moved.h5", *dumps, herm_matrix_moving=1)
    with pytest.raises(InputError, match=rf"moved\.h5: from row {moves} of 7 .* rows={moves}"):
        nessi.read(path, h=STEP)
    assert_has_rows(nessi.read(path, h=STEP, rows=moves), rows[:, :moves])


def test_the_stray_memory_after_a_moving_timestep_is_dropped_and_not_written(tmp_path):
    def file(name, retarded, lesser):
        content = {"herm_matrix_timestep_moving": 1, "tc": 6, "sig": -1, **sizes(2)}
        content |= {"ret": retarded, "les": lesser}
        return put(tmp_path / name, {f"t30/G/{key}": value for key, value in content.items()})

    row = window_rows()[:, 0]
    G = nessi.read(
        file("long.h5", *np.concatenate([row, np.full((2, 21, 2, 2), np.nan)], 1)), h=STEP
    )
    assert G.step == 30
    nessi.write(tmp_path / "back.h5", {"t30/G": G})
    assert_same_file(tmp_path / "back.h5", file("short.h5", *row))


def test_an_empty_window_is_none(tmp_path):
    path = put(tmp_path / "empty.h5", {"herm_matrix_moving": 1, "tc": -1, "sig": -1, **sizes(1)})
    assert nessi.read(path) is None


def steady_file(path, retarded, lesser, freq):
    content = {"Nft": 8, "size1": 2}
    for name, time in (("ret", retarded), ("les", lesser)):
        members = {"Nft": 8, "size1": 2, "element_size": 4, "time": time, "freq": freq}
        content |= {f"{name}/{key}": value for key, value in members.items()}
    return put(path, content)


def test_a_steady_function_is_its_time_buffers(tmp_path):
    retarded, lesser, stale = random_complex(np.random.default_rng(1), 3, 8, 2, 2)
    retarded[4:], lesser[4], lesser[5:] = 0, 0, -dagger(lesser[3:0:-1])
    path = steady_file(tmp_path / "ness.h5", retarded, lesser, stale)
    G = nessi.read(path, h=0.3, statistics=negf.BOSON)
    assert (G.grid, G.statistics) == (SteadyGrid(8, 0.3, "trapezoid"), negf.BOSON)
    np.testing.assert_array_equal([G.retarded, G.lesser], [retarded[:4], lesser[:4]])
    np.testing.assert_array_equal(nessi.read(path, "les"), nessi.FFTArray(lesser, stale))
    with pytest.raises(InputError, match=r"Nft = 8 is not the size of .*16"):
        nessi.read(path, grid=SteadyGrid(16, 0.3))

    nessi.write(tmp_path / "back.h5", G)
    back, original = datasets(tmp_path / "back.h5"), datasets(path)
    assert {k: (v.shape, v.dtype) for k, v in back.items()} == {
        k: (v.shape, v.dtype) for k, v in original.items()
    }
    for name, time, end_term in (("ret", retarded, retarded[0] / 2), ("les", lesser, 0)):
        trapezoid = 0.3 * (8 * np.fft.ifft(time, axis=0) - end_term)
        trapezoid[4] = 0
        np.testing.assert_array_equal(back[f"{name}/time"], time)
        np.testing.assert_allclose(back[f"{name}/freq"], trapezoid, 0, 1e-14)


def test_what_a_steady_function_cannot_keep_is_not_dropped_silently(tmp_path):
    values = random_complex(np.random.default_rng(2), 8, 2, 2)
    with pytest.warns(negf.AccuracyWarning, match="negative times depart"):
        nessi.read(steady_file(tmp_path / "a.h5", 0 * values, values, values), h=STEP)
    with pytest.warns(negf.AccuracyWarning, match="never transformed"):
        nessi.read(steady_file(tmp_path / "b.h5", 0 * values, 0 * values, values), h=STEP)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"G/nt": 13}, r"/G/ret has shape \(91, 2, 2\), but .* nt = 13.* \(105, 2, 2\)"),
        ({"G/nt": 2**31 - 1}, "/G/ret has shape"),
        ({"G/ntau": 0}, "/G: ntau = 0 must be at least 1"),
        ({"G/nt": 12.5}, "/G/nt = 12.5 should be a whole number"),
        ({"G/nt": np.arange(2)}, "/G/nt should be a single number"),
        ({"G/sig": 0}, "/G: sig = 0 is neither"),
        ({"G/size2": 3}, "/G: size2 = 3 does not go with size1 = 2"),
        ({"G/tv": None}, "/G has no member 'tv'"),
        ({"G/mat": None}, "/G has no member 'mat'"),
        ({"G/mat": np.zeros((9, 2, 2), int)}, "/G/mat holds int64"),
        ({"G/mat": np.where(np.arange(36) == 21, np.nan, 1j).reshape(9, 2, 2)}, "/G: matrix 5 of"),
    ],
)
def test_an_inconsistent_file_is_refused_with_its_place(files, tmp_path, change, complaint):
    content = datasets(files / "fermion-contour.h5") | change
    path = put(tmp_path / "bad.h5", {k: v for k, v in content.items() if v is not None})
    with pytest.raises(InputError, match=rf"bad\.h5, {complaint}"):
        nessi.read(path, **KNOWN)


@pytest.mark.parametrize("kept", [0, 5, 100, 3000, -1])
def test_a_file_that_was_cut_short_is_refused(files, tmp_path, kept):
    (tmp_path / "cut.h5").write_bytes((files / "fermion-contour.h5").read_bytes()[:kept])
    with pytest.raises(InputError, match=r"cut\.h5"):
        nessi.read(tmp_path / "cut.h5", **KNOWN)


@pytest.mark.parametrize("chunks", [None, (1000, 1, 1)])
def test_a_dataset_that_is_only_declared_allocates_nothing(tmp_path, chunks):
    path = put(tmp_path / "hollow.h5", {"nt": 10**9, **sizes(1)})
    with h5py.File(path, "a") as file:
        file.create_dataset("data", (10**9 + 2, 1, 1), complex, chunks=chunks)
    tracemalloc.start()
    with pytest.raises(InputError, match=r"hollow\.h5, /data .* never written"):
        nessi.read(path, h=STEP)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
