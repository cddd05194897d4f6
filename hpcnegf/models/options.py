"""The options that several tasks share: of the Hubbard model, and of its self-consistency."""

from typing import Any

from hpcnegf.models.hubbard import as_self_energy
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.orders import ANTIFERROMAGNET, BOTH, EQUAL, NAMBU, SUPERCONDUCTOR
from hpcnegf.models.phonons import Phonon, PhononBath
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.options import FRACTION, POSITIVE, Choice, Instance, Number, Option, Whole, flag, text


def _names(name: str, value: Any) -> Any:
    if isinstance(value, list) and value:
        return [text(f"{name}[{i}]", entry) for i, entry in enumerate(value)]
    return text(name, value)


LATTICE = Option(None, Instance(Lattice))  # inputs/config.py builds it from [lattice] and [field]
RESERVOIR = Option("reservoir", Instance(Reservoir), default=None)
PHONON = Option("phonon", Instance(Phonon), default=None)
PHONON_BATH = Option("phonon_bath", Instance(PhononBath), default=None)
ORDER = Option(
    "model.order",
    Choice(ANTIFERROMAGNET, SUPERCONDUCTOR),
    '[`"antiferromagnet"`](antiferromagnets.md) or [`"superconductor"`](superconductors.md).',
    default=None,
)
SPIN = Option(None, Choice(EQUAL, BOTH, NAMBU), default=EQUAL)

INTERACTION = Option("model.U", Number(), "The interaction.")
BETA = Option(
    "model.beta",
    POSITIVE,
    "Inverse temperature of the initial state, the steady state or the leads.",
)
MU = Option("model.mu", Number(), "Chemical potential.", default=0.0)
FILLING = Option(
    "model.filling",
    Number(),
    "In place of `mu`: electrons a site, both spins, between 0 and 2 for each orbital. μ is "
    "found for the initial or steady state, and then stays fixed.",
    default=None,
    in_file=Number(above=0),
)
SELF_ENERGY = Option(
    "model.self_energy",
    lambda _, value: as_self_energy(value),
    'Or `"ipt"`, `"rpa"`, `"gw"`, `"t-matrix"`, or `"module:name"` for [your own](self-energy.md). '
    '`"mean-field"` is the first order in U alone, and [`"nca"`](mott.md) expands in the hopping. '
    "The entries of a list add.",
    default="second-born",
    in_file=_names,
)
HARTREE = Option("model.hartree", flag, "Include U(n_σ − ½).", default=True)

TOLERANCE = Option("iteration.tolerance", POSITIVE, "Change of G at which the loop stops.")
LIMIT = Option("iteration.limit", Whole(), "Most iterations.", default=500)
MIXING = Option("iteration.mixing", FRACTION, "Share of the new iterate, above 0 and at most 1.")

WITHOUT_ADDITIONS: dict[str, Any] = {
    "model_order": None,
    "spin": EQUAL,
    "order_field": 0.0,
    "hopping_factor": 1.0,
    "phonon": None,
    "phonon_bath": None,
    "units": "natural",
    "J": None,
    "shells": None,
    "subtract_static": False,
    "point_group": True,
}
"""What holds for a stored run that is older than these options."""
