"""Whole jobs, as a user starts them."""

import shutil

import pytest

from hpcnegf.cli.main import main

INPUT = """\
task = "propagate"
lattice = { kind = "bethe", points = 5 }
model = { U_initial = 0.7, U = 1.3, beta = 3.0, mu = 0.2 }
reservoir = { coupling = 0.8, bandwidth = 12.0 }
time = { h = 0.05, steps = 60, memory = 40 }
output = { slices_every = 15, occupation_every = 2, checkpoint_every = 25 }
"""


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """An input file that takes a moment."""
    path = tmp_path_factory.mktemp("input") / "small.toml"
    path.write_text(INPUT)
    return path


@pytest.fixture(scope="session")
def unbroken(small):
    """Its run on one rank, which no test may change."""
    directory = small.with_name("unbroken")
    assert main(["run", str(small), "-o", str(directory)]) == 0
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
        actual = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert actual == status, output
        return output

    return call
