"""Files as NESSi writes them, made without the package, and a way to run its programs."""

from pathlib import Path

import h5py
import numpy as np

from hpcnegf.cli.main import main
from tests.launching import datasets

START = {"U1": 1, "beta": 10, "h": 0.04, "nt": 30, "ntau": 40, "CorrectorSteps": 3}
START |= {"BootstrapMaxIter": 100, "BootstrapMaxErr": 1e-9}


def put(path, content):
    """An HDF5 file of {path: array or number}."""
    with h5py.File(path, "w") as file:
        for name, value in content.items():
            is_integer = isinstance(value, int)
            file[name] = np.array([value], np.int32) if is_integer else np.atleast_1d(value)
    return path


def sizes(d):
    return {"size1": d, "size2": d, "element_size": d * d}


def text_line(*labels_and_matrix):
    *labels, matrix = labels_and_matrix
    numbers = [repr(float(x)) for z in np.ravel(matrix) for x in (z.real, z.imag)]
    return " ".join([*map(str, labels), *numbers]) + " \n"


def assert_same_file(actual, expected):
    """The same names, shapes, types and values."""
    got, wanted = datasets(actual), datasets(expected)
    assert got.keys() == wanted.keys()
    for name in wanted:
        np.testing.assert_array_equal(got[name], wanted[name], name, strict=True)


def input_file(path, **keys):
    Path(path).write_text("".join(f"__{name}=  {value}\n" for name, value in keys.items()))
    return path


def program(name, *arguments, status=0, **keys):
    """Run it in this process, with an input file of `keys` beside its first file."""
    path = input_file(Path(arguments[0]).with_name(f"{name}.inp"), **keys)
    assert main(["nessi", name, str(path), *map(str, arguments)]) == status
