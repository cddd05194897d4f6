"""The sections of each task's input, gathered from the options, and the rules between keys.

Only the keys of [lattice] and [field] are defined here, since they choose among constructors.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from hpcnegf.dynamics.problem import TWO_FORMS, Problem, require_one_form
from hpcnegf.errors import InputError
from hpcnegf.inputs.columns import column_list
from hpcnegf.inputs.lattice_table import DENSITY, WEIGHT
from hpcnegf.models.fields import QUANTITY
from hpcnegf.models.laser import POLARISATION, USUAL_CENTER
from hpcnegf.models.tight_binding import WANNIER90
from hpcnegf.options import (
    POSITIVE,
    Choice,
    Instance,
    Number,
    Numbers,
    Option,
    Whole,
    flag,
    options_of,
    text,
)
from hpcnegf.runs.plan import CHECKPOINT_EVERY, START_FROM, Plan
from hpcnegf.steady.impurity import Impurity
from hpcnegf.steady.problem import SteadyProblem

Keys = dict[str, Any]

_TABLE_KEYS = {"columns", "quantity"}


def _if_needed(key: str, rule: Any, meaning: str, otherwise: str = "") -> Option:
    """A key that a choice in its section requires, allows or forbids."""
    return Option(key, rule, meaning, default=None, otherwise=otherwise)


def _points(name: str, value: Any) -> int | list[int]:
    if isinstance(value, list):
        return [Whole()(f"{name}[{i}]", entry) for i, entry in enumerate(value)]
    return Whole()(name, value)


def _vectors(name: str, value: Any) -> list[list[float]]:
    if not (isinstance(value, list) and value and all(isinstance(row, list) for row in value)):
        raise InputError(f"{name} = {value!r} must be rows of numbers, as in [[0, 0, 1.5]].")
    return [Numbers()(f"{name}[{i}]", row) for i, row in enumerate(value)]


_CRYSTAL_KEYS = {"cell", "positions", "dipoles", "spinors"}
_LATTICE = [
    Option(
        "lattice.kind",
        Choice("bethe", "chain", "square", "cubic", "honeycomb", "triangular", "table", WANNIER90),
        '`"bethe"`, `"chain"`, `"square"`, `"cubic"`, `"honeycomb"`, `"triangular"`, `"table"` or '
        '[`"wannier90"`](materials.md).',
    ),
    _if_needed("lattice.hopping", Number(), 'Not for `"table"` or `"wannier90"`.', "1"),
    _if_needed(
        "lattice.constant",
        POSITIVE,
        "Chain to triangular: the length of a lattice vector. A field in MV/cm needs it, in Å.",
        "1",
    ),
    _if_needed(
        "lattice.points",
        _points,
        '`"bethe"` with a k-sum: the number of energies. Others: the momenta in each direction, '
        "as one number or a list.",
    ),
    _if_needed(
        "lattice.file",
        text,
        '`"table"`: a [table](#tables) of energies and weights. `"wannier90"`: `NAME_hr.dat` or '
        "`NAME_tb.dat`, beside which the other files of that NAME are found.",
    ),
    _if_needed("lattice.cell", _vectors, '`"wannier90"`: three lattice vectors.', "from the files"),
    _if_needed(
        "lattice.positions",
        _vectors,
        '`"wannier90"`: the Cartesian position of each orbital.',
        "from the files",
    ),
    _if_needed(
        "lattice.dipoles", flag, '`"wannier90"`: use the position matrix, if there is one.', "true"
    ),
    _if_needed(
        "lattice.spinors", flag, '`"wannier90"`: the orbitals hold both spins.', "by `.win`"
    ),
    _if_needed(
        "lattice.columns",
        column_list,
        '`"table"`: the columns of the energy and the weight, by heading or by number from 1. '
        "Further columns are added to the weight.",
        "by the header",
    ),
    _if_needed(
        "lattice.quantity",
        Choice(WEIGHT, DENSITY),
        '`"table"`: a `"weight"` counts as it is, and a `"density"` is multiplied by the spacing '
        "of the energies. On an even grid they are the same.",
        'by the header, else `"weight"`',
    ),
    Option(
        "lattice.closure",
        Choice("k-sum", "closed-form"),
        'The local G is the weighted sum of the G_k. `"closed-form"`, for `"bethe"` only: the '
        "hybridisation is hopping²·G.",
        default="k-sum",
    ),
    _if_needed(
        "lattice.energies",
        Numbers(may_be_empty=True),
        '`"closed-form"`: energies whose G_k are followed. They do not feed back.',
        "`[]`",
    ),
]

_SHAPE_NEEDS = {
    "gaussian": {"amplitude", "frequency", "center", "width"},
    "dc": {"amplitude"},
    "kick": {"amplitude"},
    "table": {"file"},
    "laser": {"photon_energy", "duration", "peak_field"},
}
_SHAPE_ALLOWS = {"table": _TABLE_KEYS, "laser": {"center", "polarisation", "phase"}}
_FIELD = [
    Option(
        "field.shape",
        Choice(*_SHAPE_NEEDS),
        '`"gaussian"`, `"dc"`, `"kick"`, `"table"` or `"laser"`.',
    ),
    _if_needed(
        "field.amplitude",
        Number(),
        '`"gaussian"`: A = amplitude·exp(−(t − center)²/(2·width²))·sin(frequency·(t − center)). '
        '`"dc"`: A = −amplitude·t. `"kick"`: A jumps from 0 to `amplitude` just after t = 0.',
    ),
    _if_needed("field.frequency", Number(), '`"gaussian"` only.'),
    _if_needed(
        "field.center",
        Number(),
        f'`"gaussian"` and `"laser"`: the time of the peak; for the latter '
        f"{USUAL_CENTER} durations unless given.",
    ),
    _if_needed("field.width", POSITIVE, '`"gaussian"` only.'),
    _if_needed("field.photon_energy", POSITIVE, '[`"laser"`](materials.md#the-pulse): ħω.'),
    _if_needed("field.duration", POSITIVE, '`"laser"`: the full width at half intensity.'),
    _if_needed("field.peak_field", Number(), '`"laser"`: the electric field at the peak.'),
    _if_needed(
        "field.polarisation", POLARISATION, '`"laser"`: `"linear"` or `"circular"`.', '`"linear"`'
    ),
    _if_needed("field.phase", Number(), '`"laser"`: of the carrier at the peak, in radians.', "0"),
    _if_needed(
        "field.file",
        text,
        '`"table"`: a [table](#tables) of t and A, or of t and one A for each dimension. It must '
        "cover the run from t = 0 on. A cubic spline joins the rows.",
    ),
    _if_needed(
        "field.columns",
        column_list,
        '`"table"`: the columns of t and of the values, by heading or by number from 1, as in '
        '`["t", "Ax", "Ay"]`.',
        "by the header",
    ),
    _if_needed(
        "field.quantity",
        QUANTITY,
        '`"table"`: `"vector-potential"`, or `"electric-field"` to integrate from A(0) = 0.',
        "by the header, else the first",
    ),
    _if_needed(
        "field.direction",
        Numbers(),
        "One number for each dimension, which multiplies A. It is normalised only for "
        '`"laser"`, and for circular light it is the axis about which the field turns.',
        "first axis",
    ),
]


@dataclass
class Section:
    """One that `is_optional` is None when it is left out; any other gets its defaults."""

    is_optional: bool
    options: dict[str, Option] = field(default_factory=dict)


def _sections(*sources: type | Iterable[Option]) -> dict[str, Section]:
    sections = {"model": Section(False)}

    def add(source: type | Iterable[Option], is_optional: bool = False) -> None:
        for one in options_of(source).values() if isinstance(source, type) else source:
            if one.key is None:
                continue
            if isinstance(one.rule, Instance):
                add(one.rule.kind, not one.is_required)
                continue
            name, key = one.key.split(".")
            section = sections.setdefault(name, Section(is_optional or name in ("field", "start")))
            section.options.setdefault(key, one)

    for source in sources:
        add(source)
    return sections


TASKS = {
    "propagate": _sections(_LATTICE, _FIELD, Problem, Plan, [START_FROM]),
    "anderson": _sections(Impurity),
    "steady-dmft": _sections(_LATTICE, SteadyProblem, [CHECKPOINT_EVERY]),
}


def _lattice(keys: Keys, given: set[str]) -> None:
    kind, common = f'kind = "{keys["kind"]}"', {"kind", "closure"}
    if keys["closure"] == "closed-form":
        if keys["kind"] != "bethe":
            raise InputError(f'closure = "closed-form" is for "bethe"; {kind} needs "k-sum".')
        _takes('closure = "closed-form"', given, set(), common | {"hopping", "energies"})
        keys["energies"] = keys["energies"] or []
    elif keys["kind"] == "table":
        _takes(kind, given, {"file"}, common | _TABLE_KEYS)
    elif keys["kind"] == WANNIER90:
        _takes(kind, given, {"file", "points"}, common | _CRYSTAL_KEYS)
    else:
        allows = {"hopping"} if keys["kind"] == "bethe" else {"hopping", "constant"}
        _takes(f'{kind} with closure = "k-sum"', given, {"points"}, common | allows)
    if keys["hopping"] is None and keys["kind"] not in ("table", WANNIER90):
        keys["hopping"] = 1.0


def _field(keys: Keys, given: set[str]) -> None:
    shape = keys["shape"]
    allows = {"shape", "direction"} | _SHAPE_ALLOWS.get(shape, set())
    _takes(f'shape = "{shape}"', given, _SHAPE_NEEDS[shape], allows)


def _model(keys: Keys, given: set[str]) -> None:
    for one, other in (("mu", "filling"), ("beta", "temperature")):
        if {one, other} <= given:
            raise InputError(
                f"{one} = {keys[one]} and {other} = {keys[other]} are both given; keep one."
            )


def _time(keys: Keys, given: set[str]) -> None:
    of_accuracy = {"end", "accuracy", "memory_time"}
    require_one_form(sorted(given & of_accuracy), sorted(given - of_accuracy))
    needed = {"h", "steps"} if given - of_accuracy else {"end"}
    for key in sorted(needed - given):
        raise InputError(f"time.{key} is missing. {TWO_FORMS}")


def _bath(keys: Keys, given: set[str]) -> None:
    if keys["kind"] == "constant":
        _takes('kind = "constant"', given, {"eta"}, {"kind"})


SECTION_RULES: dict[str, Callable[[Keys, set[str]], None]] = {
    "lattice": _lattice,
    "field": _field,
    "model": _model,
    "time": _time,
    "bath": _bath,
}


def join_sections(document: dict[str, Any], sections: dict[str, Section]) -> None:
    """Check and fill in what depends on another section."""
    if document.get("field") and (kind := document["lattice"]["kind"]) in ("bethe", "table"):
        raise InputError(
            f'[field] acts on momenta, and lattice.kind = "{kind}" has none. '
            'Take "chain", "square" or "cubic", or remove [field].'
        )
    for name, section in sections.items():
        for key, one in section.options.items():
            is_inherited = key == "U_initial" and document["start"]
            if one.like and document[name] and document[name][key] is None and not is_inherited:
                other, other_key = one.like.split(".")
                document[name][key] = document[other][other_key]
    if (bath := document.get("bath")) and bath["kind"] == "gauss" and bath["cutoff"] is None:
        bath["cutoff"] = math.pi / (10 * document["grid"]["h"])


def _takes(choice: str, given: set[str], needs: set[str], allows: set[str]) -> None:
    faults = []
    if unused := given - needs - allows:
        faults.append(f"does not use {_listed(unused)}")
    if missing := needs - given:
        faults.append(f"needs {_listed(missing)}")
    if faults:
        keys = _listed(needs | allows)
        raise InputError(f"{choice} {', and '.join(faults)}. Its keys are {keys}.")


def _listed(keys: set[str]) -> str:
    return ", ".join(f"`{key}`" for key in sorted(keys))
