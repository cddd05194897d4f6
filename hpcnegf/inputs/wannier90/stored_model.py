"""A Wannier90 model within a stored input, so that a run goes on without the files."""

import base64
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.models.tight_binding import WANNIER90, TightBinding, as_arrays, named, unknown_of


def read(keys: dict[str, Any]) -> dict[str, Any]:
    """In types that JSON can hold. `keys` are those of [lattice]."""
    from hpcnegf.inputs.wannier90.folder import read_wannier90

    given = {key: keys[key] for key in ("cell", "positions", "dipoles", "spinors")}
    model = read_wannier90(keys["file"], **{k: v for k, v in given.items() if v is not None})
    return {
        "hoppings": _packed(model.hoppings),
        "cell": None if "cell" in unknown_of(model) else model.cell.tolist(),
        "positions": None if "positions" in unknown_of(model) else model.positions.tolist(),
        "dipoles": model.dipoles and _packed(model.dipoles),
        "spinors": model.spinors,
        "symmetry_points": {name: k.tolist() for name, k in model.symmetry_points.items()},
    }


def restored(stored: dict[str, Any]) -> TightBinding:
    terms: dict[str, Any] = {
        name: stored[name] and _unpacked(**stored[name]) for name in ("hoppings", "dipoles")
    }
    return named(TightBinding(**stored | terms), WANNIER90)


def _packed(terms: dict[tuple[int, ...], Array]) -> dict[str, Any]:
    R, values = as_arrays(terms)
    text = base64.b64encode(values.astype("<c16").tobytes()).decode()
    return {"vectors": R.tolist(), "shape": list(values.shape), "text": text}


def _unpacked(vectors: list[list[int]], shape: list[int], text: str) -> dict[Any, Array]:
    values = np.frombuffer(base64.b64decode(text), "<c16").reshape(shape)
    return dict(zip(map(tuple, vectors), values, strict=True))
