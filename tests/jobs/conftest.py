"""Whole jobs, as a user starts them."""

import shutil
import warnings

import pytest

from hpcnegf.cli.main import main
from hpcnegf.errors import AccuracyWarning

INPUT = """\
task = "propagate"
lattice = { kind = "bethe", points = 5 }
model = { U_initial = 0.7, U = 1.3, beta = 3.0, mu = 0.2 }
time = { h = 0.05, steps = 60, memory = 40 }
output = { slices_every = 15, occupation_every = 2, checkpoint_every = 25 }
"""
ON_PANELS = """\
task = "propagate"
lattice = { kind = "chain", points = 3 }
model = { U_initial = 0.7, U = 1.3, beta = 3.0, mu = 0.2, self_energy = "rpa" }
field = { shape = "gaussian", amplitude = 0.5, frequency = 2.0, center = 6.0, width = 1.0 }
reservoir = { coupling = 1.2, bandwidth = 8.0 }
time = { end = 18.0, accuracy = 1e-3, memory_time = 8.0 }
output = { interval = 0.25, slices_every = 24, occupation_every = 2 }
spectra = { every = 12, omega = [-3.0, 3.0, 7], probe_width = 0.5 }
"""


def call_main(*arguments):
    """Runs this short are not accurate, and say so; that is a message here, not an error."""
    with warnings.catch_warnings(action="default", category=AccuracyWarning):
        return main([str(argument) for argument in arguments])


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """An input file that takes a moment."""
    path = tmp_path_factory.mktemp("input") / "small.toml"
    path.write_text(INPUT)
    return path


@pytest.fixture(scope="session")
def endless(small):
    """One that goes on until it is stopped. The reservoir keeps it from diverging."""
    text = INPUT.replace("steps = 60", "steps = 100_000_000").partition("output")[0]
    path = small.with_name("endless.toml")
    path.write_text(text + "reservoir = { coupling = 0.8, bandwidth = 12.0 }")
    return path


@pytest.fixture(scope="session")
def unbroken(small):
    """Its run on one rank, which no test may change."""
    directory = small.with_name("unbroken")
    assert call_main("run", small, "-o", directory) == 0
    return directory


@pytest.fixture(scope="session")
def on_panels(small):
    """A run to a given accuracy, whose window has moved on well before its end."""
    path = small.with_name("panels.toml")
    path.write_text(ON_PANELS)
    return path


@pytest.fixture(scope="session")
def unbroken_on_panels(on_panels):
    directory = on_panels.with_name("unbroken-on-panels")
    assert call_main("run", on_panels, "-o", directory) == 0
    return directory


@pytest.fixture
def run(unbroken, tmp_path):
    """A copy of that run."""
    return shutil.copytree(unbroken, tmp_path / "run")


@pytest.fixture
def command(capsys):
    """Call the command line within this process, which is much quicker."""

    def call(*arguments, status=0):
        capsys.readouterr()
        actual = call_main(*arguments)
        output = capsys.readouterr()
        assert actual == status, output
        return output

    return call
