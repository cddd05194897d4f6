import json
import math
import shutil

import pytest
from numpy.testing import assert_allclose

from hpcnegf.errors import InputError
from hpcnegf.inputs.config import Config
from hpcnegf.inputs.input_file import read_input
from tests import manual

TABLE = ["lattice.kind=table", "lattice.points=", "lattice.file=dos.csv"]


@pytest.fixture
def read(data):
    return lambda name, *overrides: read_input(data / f"inputs/{name}.toml", overrides)


def test_defaults_are_filled_in(read):
    config = read(
        "driven-chain", "reservoir.coupling=0.3", "reservoir.bandwidth=8", "output.every=4"
    )
    assert (config.model.U_initial, config.model.hartree, config.time.order) == (2, True, 5)
    assert (config.reservoir.beta, config.output.occupation_every) == (4, 4)
    assert config.spectra is None
    config = read("anderson", "bath.kind=gauss", "bath.eta=0.1", "leads.bias=2")
    assert (config.model.hartree, config.leads.bias) == (False, [2])
    assert config.bath.cutoff == pytest.approx(math.pi / 0.3)


def test_the_tables_of_the_manual_follow_from_the_options():
    page = manual.PAGE.read_text("utf-8")
    assert page == manual.renewed(page), "Renew them with: python -m tests.manual"


def test_overrides_are_toml_or_bare_words(read):
    config = read(
        "bethe-ksum",
        *["model.U = -2", "lattice.kind=square", 'model.self_energy="ipt"', "time.steps=1e4"],
        *["time.passes=", "time.h=.05", "output.checkpoint_every=20m"],
    )
    assert (config.model.U, config.lattice.kind, config.model.self_energy) == (-2, "square", "ipt")
    assert (config.time.steps, config.time.passes, config.time.h) == (10_000, None, 0.05)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["time.memry=3"], "time.memry = 3 is unknown. Did you mean time.memory"),
        (["time.dt=0.1"], "Did you mean time.h"),
        (["model.steps=3"], "Did you mean time.steps"),
        (["U=3"], "Did you mean model.U"),
        (["modle.U=3"], r"Did you mean \[model\]"),
        (
            ["model.level=1"],
            'model.level = 1 is not used by task = "propagate", only by "anderson"',
        ),
        (["grid.size=8"], r"\[grid\] is not used"),
        (["time.h=-0.1"], "time.h = -0.1 must be greater than 0"),
        (["model.beta=nan"], "model.beta = nan must be a finite number"),
        (['model.U="2"'], 'model.U = "2" must be a number.*without quotes'),
        (["lattice.energies=[1, 'a']"], r'energies\[1\] = "a" must be a number.*without quotes'),
        (["model.U=true"], "model.U = true must be a number"),
        (["time.steps=10.5"], "time.steps = 10.5 must be a whole number"),
        (["time.order=6"], "time.order = 6 must be less than or equal to 5"),
        (["time.h="], "time.h is missing"),
        (["lattice.kind=sqare"], 'Did you mean "square"'),
        (["task=propogate"], 'Did you mean "propagate"'),
        (["task="], "Set task"),
        (["lattice.energies=[0.1]"], "does not use `energies`"),
        (["lattice.kind=chain", "lattice.closure=closed-form"], 'is for "bethe"'),
        (["model.mu=0.1", "model.filling=0.8"], "keep one"),
        (["model.filling=0"], "model.filling = 0 must be greater than 0"),
        (["field.shape=dc", "field.amplitude=1"], '"bethe" has none'),
        (["field.shape=dc", "field.width=1"], "does not use `width`, and needs `amplitude`"),
        (["spectra.every=5", "spectra.omega=[1, 2]"], r"must be \[min, max, count\]"),
        (["output.checkpoint_every=0"], "number of steps, or a wall time"),
        (["output.checkpoint_every=soon"], 'output.checkpoint_every = "soon" is not'),
        (["model.U"], "must read section.key=value"),
        (["time.tolerance="], "not in the input"),
        (TABLE, "Cannot read .*dos.csv"),
    ],
)
def test_a_bad_key_is_named_with_its_value_and_fix(read, overrides, message):
    with pytest.raises(InputError, match=message):
        read("bethe-ksum", *overrides)


def test_all_faults_are_reported_and_each_once(read):
    with pytest.raises(InputError) as caught:
        read("bethe-ksum", "model.beta=", "model.Beta=5", "time.h=0")
    _, misspelt, zero = str(caught.value).splitlines()
    assert "Did you mean model.beta" in misspelt
    assert "time.h = 0" in zero


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("h = 0,04", "decimals with a point"),
        ("h = 4.0D-2", "exponents with e"),
        ("h = .04", "digit on each side"),
        ("kind = bethe", "text in quotes"),
        ("kind = “bethe”", "straight quotes"),
        ("hartree = True", "lower case"),
        ('file = "C:\\data"', "paths with /"),
        ("task = 1", "once"),
    ],
)
def test_a_syntax_error_shows_its_line_and_the_fix(tmp_path, line, advice):
    (tmp_path / "a.toml").write_text(f'task = "propagate"\n{line}\n\n', "utf-8")
    with pytest.raises(InputError, match=f"a.toml is not valid TOML.*line 2.*{advice}"):
        read_input(tmp_path / "a.toml")


def test_a_file_from_windows_reads_like_a_clean_one(data, read, tmp_path):
    text = (data / "inputs/anderson.toml").read_text().replace("\n", "\r\n")
    (tmp_path / "a.toml").write_bytes(text.encode("utf-16"))
    assert read_input(tmp_path / "a.toml").leads == read("anderson").leads


def test_tables_are_found_beside_the_input_and_kept_with_it(data, tmp_path):
    path = shutil.copy(data / "inputs/bethe-ksum.toml", tmp_path / "a.toml")
    (tmp_path / "dos.csv").write_text("energy;weight\n-0,5;1\n0,25;3\n")
    stored = read_input(path, TABLE).to_json()
    (tmp_path / "dos.csv").unlink()
    lattice = Config(json.loads(stored)).make_lattice()
    assert_allclose([lattice.energies, lattice.weights], [[-0.5, 0.25], [0.25, 0.75]])


@pytest.mark.parametrize(
    ("rows", "direction", "expected"),
    [
        ("0 0\n2 1", [], [0.5, 0]),
        ("0 0\n2 1", ["field.direction=[1, -2]"], [0.5, -1]),
        ("0 0 0\n2 1 3", [], [0.5, 1.5]),
    ],
)
def test_a_field_table_has_one_column_of_A_or_one_for_each_dimension(
    read, tmp_path, monkeypatch, rows, direction, expected
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.txt").write_text(rows)
    config = read(
        "bethe-ksum", "lattice.kind=square", "field.shape=table", "field.file=A.txt", *direction
    )
    assert_allclose(config.make_lattice().field.vector_potential(1.0), expected)
