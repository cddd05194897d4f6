"""One tight-binding model from all files of a Wannier90 calculation."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.inputs.fortran_lines import Lines
from hpcnegf.inputs.wannier90.crystal import Win, Wout, read_centres
from hpcnegf.inputs.wannier90.matrices import (
    PRINTED,
    Elements,
    Matrices,
    images_of,
    read_hr,
    read_r,
    read_tb,
    require_same_cells,
)
from hpcnegf.models.tight_binding import WANNIER90, TightBinding, is_a_cell, named

_HR, _TB = "_hr.dat", "_tb.dat"
_SAME_CELL = 1e-4
_ONE_CALCULATION = "Keep only the files of one calculation in a folder."


def read_wannier90(
    file: str | os.PathLike[str],
    *,
    cell: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    dipoles: bool = True,
    spinors: bool | None = None,
) -> TightBinding:
    """The model in `NAME_hr.dat` or `NAME_tb.dat`, in eV and Å.

    The other files of that NAME are read if they lie beside it: `_wsvec.dat`, `_tb.dat`, `_r.dat`,
    `_centres.xyz`, `.win` and `.wout`. `cell`, `positions` and `spinors` take the place of what
    those say. `dipoles=False` keeps only the centres of the position matrix.
    """
    folder = _Folder(Path(file))
    found = folder.matrices()
    images = images_of(found, folder.shifts())
    hoppings = {R: t[0] for R, t in images.hermitian(found.hamiltonian).items()}
    size, centres, elements = found.hamiltonian.size, None, None
    if found.position is not None:
        elements = images.hermitian(found.position)
        on_site = elements.setdefault((0, 0, 0), np.zeros((3, size, size), complex))
        centres = np.einsum("xaa->ax", on_site).real.copy()
        on_site *= 1 - np.eye(size)
    if positions is None:
        positions = folder.centres(size) if centres is None else centres
    win = folder.win
    has_dipoles = dipoles and elements and any(D.any() for D in elements.values())
    model = TightBinding(
        hoppings,
        folder.cell(found) if cell is None else cell,
        positions,
        dipoles=elements if has_dipoles else None,
        spinors=bool(win and win.flag("spinors")) if spinors is None else spinors,
        symmetry_points=win.symmetry_points() if win else None,
    )
    return named(model, WANNIER90)


class _Folder:
    def __init__(self, path: Path) -> None:
        if not path.name.endswith((_HR, _TB)):
            near = sorted((path if path.is_dir() else path.parent).glob("*_[ht][rb].dat"))
            advice = f"Did you mean {near[0]}?" if near else "Rename it, if it is one."
            raise InputError(f"{path} is not named NAME{_HR} or NAME{_TB}. {advice}")
        self._path, self._name = path, path.name[: -len(_HR)]
        win, wout = self._beside(".win"), self._beside(".wout")
        self.win, self._wout = Win(win) if win else None, Wout(wout) if wout else None

    def matrices(self) -> Matrices:
        """H is that of the file that was named."""
        found = read_tb(self._path) if self._path.name.endswith(_TB) else read_hr(self._path)
        H = found.hamiltonian
        if self.win:
            self.win.require_size(H.size, self._path)
        if found.position is None and (path := self._beside(_TB)):
            other = read_tb(path)
            _require_same(other.hamiltonian, H)
            return Matrices(H, found.degeneracies, other.position, other.cell)
        if found.position is None and (path := self._beside("_r.dat")):
            require_same_cells(position := read_r(path), H)
            return Matrices(H, found.degeneracies, position)
        return found

    def shifts(self) -> Path | None:
        path = self._beside("_wsvec.dat")
        if path is None and self.win and self.win.flag("use_ws_distance"):
            warn_of_doubt(
                f"{self.win.lines.path} has use_ws_distance, but {self._name}_wsvec.dat is not "
                "beside it. Without that file, the bands may be off by 0.1 eV."
            )
        return path

    def cell(self, found: Matrices) -> Array | None:
        given: list[tuple[Lines, Array, int]] = []
        if found.position is not None and found.cell is not None:
            given.append((found.position.lines, found.cell, 0))
        given += [(x.lines, *cell) for x in (self.win, self._wout) if x and (cell := x.cell())]
        for lines, vectors, row in given:
            if not is_a_cell(vectors):
                raise lines.error(row, "these lattice vectors enclose no volume.")
            if largest(vectors - given[0][1]) > _SAME_CELL * largest(vectors):
                fault = f"the cell is not that in {given[0][0].path.name}. {_ONE_CALCULATION}"
                raise lines.error(row, fault)
        return given[0][1] if given else None

    def centres(self, size: int) -> Array | None:
        """Those in the log belong to H. Those in `.xyz` have more digits, but may be moved."""
        path = self._beside("_centres.xyz")
        are_moved = self.win is not None and self.win.flag("translate_home_cell")
        if path and not are_moved:
            return read_centres(path, size)
        logged = self._wout.centres(size) if self._wout else None
        if path and logged is None:
            warn_of_doubt(
                f"{path} is not used, since translate_home_cell has moved its centres and not the "
                f"hoppings. Put {self._name}.wout or {self._name}{_TB} beside it."
            )
        return logged

    def _beside(self, ending: str) -> Path | None:
        path = self._path.with_name(self._name + ending)
        return path if path.exists() else None


def _require_same(other: Elements, H: Elements) -> None:
    require_same_cells(other, H)
    differences = np.abs(other.values - H.values)[:, 0]
    if differences.max() > PRINTED:
        worst = np.unravel_index(differences.argmax(), differences.shape)
        raise other.lines.error(
            int(other.rows[worst]),
            f"this element differs by {differences.max():.2g} eV from that in "
            f"{H.lines.path.name}, {H.lines.place(int(H.rows[worst]))}. {_ONE_CALCULATION}",
        )
