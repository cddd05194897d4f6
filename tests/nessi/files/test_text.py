import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import InputError, nessi
from hpcnegf.arrays import dagger
from tests.nessi_files import text_line
from tests.two_time import largest_distance, random_complex

KNOWN = {"h": 0.1, "beta": 2.0}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.txt"


@pytest.fixture
def contour(data):
    return data / "reference" / "files" / "fermion-contour.txt"


@pytest.fixture(params=[1, 3])
def values(request):
    return random_complex(np.random.default_rng(1), 2, 4, 4, request.param, request.param)


def words(text):
    return [[w if w[-1] in "#:" else float(w) for w in line.split()] for line in text.split("\n")]


def read_and_write_back(path, text, layout=None, **options):
    path.write_text(text)
    function = nessi.read(path, h=0.1, **options)
    nessi.write(path, function, layout=layout)
    assert words(path.read_text()) == words(text)
    return function


@pytest.mark.parametrize(("newest", "layout"), [("", None), ("17", "truncation")])
def test_window(path, values, newest, layout):
    text = f"# {newest} 3 {values.shape[-1]}  1\n"
    for tag, rows in zip(("ret:", "les:"), values, strict=True):
        for i, row in enumerate(rows):
            text += "".join(text_line(tag, i, j, matrix) for j, matrix in enumerate(row)) + "\n"
        text += "\n"
    G = read_and_write_back(path, text, layout)
    assert (G.newest, G.statistics) == (int(newest or 0), negf.BOSON)
    np.testing.assert_array_equal([G[G.newest - 2].retarded, G[G.newest - 2].lesser], values[:, 2])


def test_moving_timestep(path, values):
    text = f"# 3 {values.shape[-1]} -1\n"
    for tag, row in zip(("ret:", "les:"), values[0, :2], strict=True):
        text += "".join(text_line(tag, j, matrix) for j, matrix in enumerate(row)) + "\n"
    G = read_and_write_back(path, text, step=9)
    assert G.step == 9
    np.testing.assert_array_equal([G.retarded, G.lesser], values[0, :2])


@pytest.mark.parametrize(("newest", "layout"), [("", None), ("17", "truncation")])
def test_moving_function(path, values, newest, layout):
    text = f"# {newest} 3 {values.shape[-1]}\n" + "".join(map(text_line, values[0, 0]))
    f = read_and_write_back(path, text, layout)
    np.testing.assert_array_equal(f.by_lag(int(newest or 0), 4), values[0, 0])


def test_the_run_together_entries_of_the_truncation_branch_are_explained(path):
    path.write_text("# 5 0 2\n0.5 00.2 0.30.2 -0.31.25 0\n")
    with pytest.raises(InputError, match=r"line 2 .* no space between them"):
        nessi.read(path, h=0.1)


def test_a_function_that_lost_its_last_line_can_be_told_from_a_moving_one(path):
    path.write_text("# 2 1\n1 0\n2 0\n3 0\n")
    with pytest.raises(InputError, match=r"ends after 3 matrices, .* promises 4"):
        nessi.read(path, h=0.1, layout="function")


def blocks(tags, values):
    pairs = zip(tags, values, strict=True)
    lines = [text_line(tag, p, matrix) for tag, row in pairs for p, matrix in enumerate(row)]
    return f"# 4 {values.shape[-1]}\n" + "".join(lines)


def test_fft_array(path, values):
    array = read_and_write_back(path, blocks(["time:", "freq:"], values[0, :2]))
    np.testing.assert_array_equal([array.time, array.freq], values[0, :2])


def test_a_steady_function_takes_its_matrix_size_from_the_file(path, values):
    buffers = values[0]
    buffers[0, 2:], buffers[1, 2], buffers[1, 3] = 0, 0, -dagger(buffers[1, 1])
    text = blocks(["ret_t:", "les_t:", "ret_w:", "les_w:"], buffers)
    path.write_text(text)
    G = nessi.read(path, h=0.1)
    np.testing.assert_array_equal([G.retarded, G.lesser], buffers[:2, :2])
    nessi.write(path, G)
    written = words(path.read_text())
    assert written[:9] == words(text)[:9]
    assert [line[:2] for line in written] == [line[:2] for line in words(text)]


def test_a_matsubara_function_alone_is_a_herm_matrix_without_times(path, contour):
    G = nessi.read(contour, **KNOWN)[negf.MATSUBARA]
    nessi.write(path, G)
    assert path.read_text().startswith("# -1 8 2 -1\nmat: 0 ")
    assert negf.distance(nessi.read(path, **KNOWN), G) == 0


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\t").encode("utf-16"),
        lambda text: f"\n{text.replace('tv: 0 0', '# a remark' + chr(10) + 'tv: 0 0')}".encode(),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(path, contour, save):
    path.write_bytes(save(contour.read_text()))
    assert largest_distance(nessi.read(path, **KNOWN), nessi.read(contour, **KNOWN)) == 0


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda t: t[:5000], r"line \d+ .* ends after \d+ matrices, .* promises 308"),
        (lambda t: t[:-60], r"line 350 .* 8 numbers of a 2×2 matrix are due"),
        (lambda t: t[:13], "ends after its header"),
        (lambda t: t + "les: 13 13 0 0", "line 353 .* only 308 matrices"),
        (lambda t: t.replace("# 12", f"# {10**15}"), "ends after 308 matrices"),
        (lambda t: t.replace("# 12 8 2", f"# 12 8 {10**6}"), "line 2 .* 1000000×1000000"),
        (lambda t: t.replace("ret: 3 1 ", "ret: 1 3 "), "line 22 .* 'ret: 3 1' is due"),
        (lambda t: t.replace("tv: 0 0 ", "vt: 0 0 "), "'tv: 0 0' is due"),
        (lambda t: t.replace("mat: 3 -0.", "mat: 3 -0,"), "line 5 .* '-0,.*' is not a number"),
        (lambda t: t.replace("mat: 0", "tv: 0"), "line 2 .* none of NESSi's formats"),
        (lambda t: t[2:], "not one of NESSi's files"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(path, contour, spoil, complaint):
    path.write_text(spoil(contour.read_text()))
    with pytest.raises(InputError, match=rf"f\.txt.* {complaint}"):
        nessi.read(path, **KNOWN)


def test_a_cut_within_the_last_number_is_not_silent(path):
    path.write_text("# 0 1\n1 0\n2 0.12")
    with pytest.warns(negf.AccuracyWarning, match="last number may have been cut"):
        assert nessi.read(path, h=0.1)[0] == 2 + 0.12j
