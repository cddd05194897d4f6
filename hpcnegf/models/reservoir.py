"""A heat bath on each site."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hpcnegf.errors import InputError
from hpcnegf.models.dos import Semicircle
from hpcnegf.options import POSITIVE, Number, Numbers, check_options, option


def _one_for_each(name: str, value: Any) -> float | tuple[float, ...]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    numbers = Numbers()(name, list(value) if is_list else value)
    return tuple(numbers) if len(numbers) > 1 else numbers[0]


@dataclass(frozen=True)
class Reservoir:
    """Σ = coupling²·g, with g the equilibrium function of a semicircle of full width `bandwidth`.

    Its `center` and its `fermi_level` count from μ. A list of either makes one reservoir for each
    entry. At the model's temperature and Fermi level, the default, it is part of the initial state.
    Otherwise there is no common equilibrium, so it is attached at t = 0.
    """

    coupling: float = option("reservoir.coupling", Number(), "Hopping between a site and its bath.")
    bandwidth: float = option("reservoir.bandwidth", POSITIVE, "Full width of the semicircle.")
    beta: float | None = option(
        "reservoir.beta",
        POSITIVE,
        "Inverse temperature of the bath.",
        default=None,
        like="model.beta",
    )
    _: KW_ONLY
    center: float | tuple[float, ...] = option(
        "reservoir.center",
        _one_for_each,
        "Of the semicircle, counted from μ. A list gives one reservoir for each entry.",
        default=0.0,
        in_file=Numbers(),
    )
    fermi_level: float | tuple[float, ...] = option(
        "reservoir.fermi_level",
        _one_for_each,
        "Counted from μ; a number, or a list like `center`.",
        default=0.0,
        in_file=Numbers(),
    )

    def __post_init__(self) -> None:
        check_options(self, "reservoir.")
        if len({np.size(self.center), np.size(self.fermi_level)} - {1}) > 1:
            raise InputError(
                f"reservoir.center has {np.size(self.center)} entries and reservoir.fermi_level "
                f"{np.size(self.fermi_level)}. Give one for each reservoir, or one for all."
            )


def band_of(reservoir: Reservoir, center: float = 0.0) -> Semicircle:
    """The density of states of one reservoir."""
    return Semicircle(reservoir.bandwidth / 2, center)


def bands_in(reservoir: Reservoir) -> list[tuple[float, float]]:
    """The centre and the Fermi level of each."""
    return [(float(x), float(y)) for x, y in np.broadcast(reservoir.center, reservoir.fermi_level)]


def edge_of(reservoir: Reservoir | None) -> float:
    """The highest frequency in it."""
    return reservoir.bandwidth / 2 + float(np.abs(reservoir.center).max()) if reservoir else 0.0


def is_thermal(reservoir: Reservoir, beta: float) -> bool:
    """Whether it is in equilibrium with a model at this β."""
    return reservoir.beta in (None, beta) and not np.any(reservoir.fermi_level)


def is_symmetric(reservoir: Reservoir | None) -> bool:
    """Whether it treats particles and holes alike."""
    bands = bands_in(reservoir) if reservoir else []
    return sorted(bands) == sorted((-center, -edge) for center, edge in bands)


def description_of_reservoir(reservoir: Reservoir) -> dict[str, Any]:
    return {name: list(x) if isinstance(x, tuple) else x for name, x in vars(reservoir).items()}


def with_whole_reservoir(described: dict[str, Any]) -> dict[str, Any]:
    """The description of a stored run, which may be older than `center` and `fermi_level`."""
    stored = described["reservoir"]
    return described | {"reservoir": stored and {"center": 0.0, "fermi_level": 0.0} | stored}
