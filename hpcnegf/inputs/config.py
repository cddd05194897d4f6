"""A validated input, and the objects that its sections describe."""

import json
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from hpcnegf.errors import InputError
from hpcnegf.inputs.user_module import load_named
from hpcnegf.inputs.wannier90 import stored_model
from hpcnegf.models import conversion
from hpcnegf.models.fields import POTENTIAL, DCField, Field, GaussianPulse, Kick, TabulatedField
from hpcnegf.models.laser import LaserPulse
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.parameter import number_or_name
from hpcnegf.models.tight_binding import WANNIER90
from hpcnegf.models.units import NATURAL
from hpcnegf.options import Instance, options_of
from hpcnegf.parallel import world

DIMENSIONS = {"chain": 1, "square": 2, "cubic": 3, "honeycomb": 2, "triangular": 2, WANNIER90: 3}

# Where the input's files were. They may move, since the content of the tables is stored too.
PLACES = ("folder", "lattice.file", "field.file")


class Config:
    """An input with its defaults filled in and its tables read.

    Sections and their keys are attributes, as in `config.model.U`; what is absent is None.
    """

    def __init__(self, document: dict[str, Any]) -> None:
        self.document = document
        self.task: str = document["task"]

    def __getattr__(self, section: str) -> Any:
        if section not in vars(self).get("document", ()):
            raise AttributeError(section)
        keys = self.document[section]
        return None if keys is None else SimpleNamespace(**keys)

    def to_json(self) -> str:
        return json.dumps(self.document)

    @property
    def start_from(self) -> Path | None:
        start = self.document.get("start")
        return Path(start["from"]) if start else None

    def keywords(self, kind: type) -> dict[str, Any]:
        """The arguments that this input gives to a class with options. Collective."""
        found = {}
        for name, one in options_of(kind).items():
            section, _, key = (one.key or name).partition(".")
            if (keys := self.document.get(section)) is None:
                continue
            if name == "units":
                found[name] = keys
            elif name in ("lattice", "self_energy"):
                with world().together():
                    found[name] = self.make_lattice() if name == "lattice" else self._self_energy()
            elif isinstance(one.rule, Instance):
                found[name] = one.rule.kind(**self.keywords(one.rule.kind))
            elif one.in_file is number_or_name and isinstance(keys.get(key), str):
                with world().together():
                    found[name] = load_named(keys[key], self._folder, f"{section}.{key}")
            elif key in keys:  # a run may be older than the key
                found[name] = keys[key]
        return found

    def adopt_defaults(self, holder: Any) -> None:
        """Fill in the values that an object made from `keywords` has worked out for itself."""
        values = dict(vars(holder))
        if "units" in values:  # and a `temperature` stays in the place of beta
            values |= conversion.for_users(values) | {"beta": None}
        for name, one in options_of(holder).items():
            section, _, key = (one.key or "").partition(".")
            if key and self.document[section].get(key) is None:
                self.document[section][key] = values[name]

    def _self_energy(self) -> Any:
        """Each term as the name of a built-in one, or as the object that `module:name` names."""
        given = self.model.self_energy
        names = given if isinstance(given, list) else [given]
        return [load_named(name, self._folder) if ":" in name else name for name in names]

    @property
    def _folder(self) -> Path:
        return Path(self.document["folder"])

    def make_lattice(self) -> Lattice:
        section = self.lattice
        if section.kind == "table":
            return self._from_table("lattice", lambda rows: Lattice.table(*rows.T))
        if section.closure == "closed-form":
            return Lattice.bethe_closed_form(section.energies, section.hopping)
        if section.kind == "bethe":
            return Lattice.bethe(section.points, section.hopping)
        if section.kind == WANNIER90:
            model = stored_model.restored(self.document["tables"]["crystal"])
            return Lattice.from_hoppings(model, section.points, self._make_field())
        make, constant = getattr(Lattice, section.kind), vars(section).get("constant")
        return make(section.points, section.hopping, self._make_field(), constant=constant)

    def make_coarse_lattice(self, count: int) -> Lattice:
        """The lattice with roughly `count` points at most, for a rehearsal."""
        section, tables = dict(self.document["lattice"]), dict(self.document["tables"])
        if section["kind"] == "table":
            rows = [row for row in tables["lattice"] if row[1] > 0]
            tables["lattice"] = rows[:: math.ceil(len(rows) / count)]
        elif section["closure"] == "closed-form":
            section["energies"] = section["energies"][:count]
        elif isinstance(section["points"], list):
            side = math.ceil(count ** (1 / max(sum(n > 1 for n in section["points"]), 1)))
            section["points"] = [min(n, side) for n in section["points"]]
        else:
            side = math.ceil(count ** (1 / DIMENSIONS.get(section["kind"], 1)))
            section["points"] = min(section["points"], side)
        return Config({**self.document, "lattice": section, "tables": tables}).make_lattice()

    def _make_field(self) -> Field | None:
        if not self.document.get("field"):
            return None
        field = self.field
        if field.shape == "dc":
            return DCField(field.amplitude, field.direction)
        if field.shape == "laser":
            given = {key: value for key, value in vars(field).items() if value is not None}
            del given["shape"]
            return LaserPulse(**given, units=self.document.get("units", NATURAL))
        if field.shape == "kick":
            return Kick(field.amplitude, field.direction)
        if field.shape == "gaussian":
            return GaussianPulse(
                field.amplitude, field.frequency, field.center, field.width, field.direction
            )

        def tabulated(rows: Any) -> Field:
            potential = rows[:, 1] if rows.shape[1] == 2 else rows[:, 1:]
            quantity = vars(field).get("quantity", POTENTIAL)  # a run may be older than the key
            return TabulatedField(rows[:, 0], potential, field.direction, quantity=quantity)

        return self._from_table("field", tabulated)

    def _from_table(self, section: str, make: Any) -> Any:
        try:
            return make(np.array(self.document["tables"][section]))
        except InputError as error:
            raise InputError(f"{self.document[section]['file']}: {error}") from None
