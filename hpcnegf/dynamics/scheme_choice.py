"""The one place that knows which schemes there are. It imports only the one that is used."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.drives import Drives
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.spectra import PROBE_REACH, has_cuts, highest_frequency
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.record import Record
from hpcnegf.greens.scheme import Scheme
from hpcnegf.models.field_sampling import FieldJump
from hpcnegf.models.fields import field_traits
from hpcnegf.models.hopping_bands import strongest_bonds
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.lattice_zone import zone_of
from hpcnegf.models.reservoir import edge_of
from hpcnegf.schemes.multistep import settings as multistep
from hpcnegf.schemes.panels import settings as panels


def scheme_for(problem: Problem, course: Course, drives: Drives | None = None) -> Scheme:
    if problem.h is None:
        from hpcnegf.schemes.panels.scheme import Panels

        settings = panel_settings(problem, course)
        if drives is not None:
            landmarks = np.union1d(settings.drive.landmarks, drives.sharp_times())
            settings = replace(settings, drive=replace(settings.drive, landmarks=landmarks))
        if problem.momentum_dependent:
            from hpcnegf.schemes.panels.momenta.scheme import MomentumPanels

            return MomentumPanels(settings, problem.lattice.size, zone_of(problem.lattice))
        if problem.atom:
            from hpcnegf.schemes.panels.impurity.scheme import ImpurityPanels

            return ImpurityPanels(settings, problem.lattice.size)
        if keeps_no_history(problem, course):
            from hpcnegf.schemes.panels.unitary.scheme import UnitaryPanels

            is_free = not problem.hartree or (problem.is_interaction_constant and problem.U == 0)
            return UnitaryPanels(settings, problem.lattice.size, is_free)
        return Panels(settings, problem.lattice.size)
    from hpcnegf.schemes.multistep.scheme import Multistep

    return Multistep(multistep_settings(problem), course.last, problem.lattice.size)


def keeps_no_history(problem: Problem, course: Course) -> bool:
    """A density of states or a user's function keeps its own, so that a run can start from it."""
    is_wanted = problem.h, problem.memory_time, course.writes_slices, course.writes_two_time
    if any(is_wanted) or course.has_history or problem.model_order or not problem.is_memoryless:
        return False
    traits = traits_of(problem.lattice)
    has_hoppings = traits.model is not None or traits.kind in ("chain", "square", "cubic")
    return has_cuts(course.spectra) if course.spectra else has_hoppings


def holds_history(checkpoint: Reader) -> bool:
    return "points/waves" not in checkpoint


def record_in(checkpoint: Reader, described: dict[str, Any]) -> Record:
    """`described` is the problem of the propagation that wrote the checkpoint."""
    if described["h"] is None:
        from hpcnegf.schemes.panels.record import PanelRecord

        return PanelRecord(checkpoint, chose_memory=described["memory_time"] is None)
    from hpcnegf.schemes.multistep.past import WindowRecord

    return WindowRecord(checkpoint, described["h"])


def small_scheme(problem: Problem, h: float) -> Scheme:
    """To try out a self-energy, whatever scheme the run has. Its imaginary axis has no cut-off."""
    from hpcnegf.schemes.multistep.scheme import Multistep

    settings = multistep.Settings(h, problem.beta, 5, 24, 11, None, None)
    scheme = Multistep(settings, 11, problem.lattice.size)
    scheme.reset(problem.cutoff())
    return scheme


def drives_of(problem: Problem, course: Course) -> Drives:
    if problem.h is not None:
        return Drives(problem, problem.h, problem.h * course.last)
    assert course.end
    return Drives(problem, min(0.2 / _frequency_scale(problem), course.end / 10), course.end)


def checked_scheme_for(problem: Problem, course: Course, drives: Drives | None = None) -> Scheme:
    """It also refuses, or warns of, a resolution that is too coarse for the band or the field."""
    scheme, traits = scheme_for(problem, course, drives), traits_of(problem.lattice)

    def rates_until(end: float) -> dict[str, float]:
        return traits.rates(scheme.interval, end, problem.expected_mu) | problem.further_energies

    if problem.h is None:
        try:
            scheme.check(rates_until(scheme.time(course.last)))
        except FieldJump:  # it gets an edge
            if traits.has_dipoles:
                raise InputError("Dipoles cannot follow a jump of A. Smooth it.") from None
            scheme.check(rates_until(0.0))
        return scheme
    rates = rates_until(scheme.time(course.last))
    drives = drives or drives_of(problem, course)
    doubts = drives.doubts_of_band()
    try:
        scheme.check(rates | drives.rates())
    except InputError as error:
        raise InputError(" ".join([str(error), *doubts])) from None
    for doubt in doubts:
        warn_of_doubt(doubt)
    return scheme


def multistep_settings(problem: Problem) -> multistep.Settings:
    p = problem
    assert p.h is not None
    return multistep.Settings(p.h, p.beta, p.order, p.ntau, p.memory, p.tolerance, p.passes)


def panel_settings(problem: Problem, course: Course) -> panels.Settings:
    assert problem.accuracy and course.end and course.interval
    scale = _frequency_scale(problem)
    return panels.Settings(
        beta=problem.beta,
        accuracy=problem.accuracy,
        memory_time=math.inf if course.writes_two_time else problem.memory_time,
        end=course.end,
        interval=course.interval,
        last=course.last,
        scale=scale,
        energy_unit=traits_of(problem.lattice).energy_unit or scale / 2,
        drive=_drive(problem, scale),
        needs=_needs(course, course.interval, scale),
        sensitivity=_sensitivity(problem),
        reservoir_edge=edge_of(problem.reservoir),
    )


def _sensitivity(problem: Problem) -> float:
    """Local moments lose their order to an energy of about the exchange, hopping²/U."""
    traits = traits_of(problem.lattice)
    if not problem.atom:
        return 1.0
    has_moments = traits.form.copies == 1 and traits.energy_unit > 0
    factor = max(problem.atomic_range / traits.energy_unit, 2.0) if has_moments else 1.0
    return factor / problem.atom.distinct.share  # each block that is solved stands for others


def _frequency_scale(problem: Problem) -> float:
    """A little above the frequencies in the G_k, which count from μ."""
    lattice, traits = problem.lattice, traits_of(problem.lattice)
    if lattice.is_closed_form or lattice.field is not None:
        band = traits.reach(problem.expected_mu)
    else:
        band = largest(traits_of(lattice).as_given.energies - problem.expected_mu)
    U = max(abs(problem.interaction(t)) for t in (-1.0, 0.0, problem.ramp_time))
    bath = abs(problem.reservoir.coupling) if problem.reservoir else 0.0
    if factor := problem.parameters.get("hopping_factor"):
        band *= factor.largest
    if field := problem.parameters.get("order_field"):
        band += field.largest
    if problem.phonon:
        bath += 0.5 * problem.phonon.frequency + problem.parameters["phonon_coupling"].largest
    if problem.phonon_bath:
        bath += problem.phonon_bath.cutoff + abs(problem.phonon_bath.coupling)
    U = max(U, problem.atomic_range / 0.7)
    return float(band + 0.7 * (U + problem.largest_V / 2) + bath) or 1 / problem.beta


def _drive(problem: Problem, scale: float) -> panels.Drive:
    lattice, field = problem.lattice, problem.lattice.field
    varying = [given for given in problem.parameters.values() if given.varies]
    has_function = callable(problem.U) or any(given.is_function for given in varying)
    has_ramp = has_function or problem.ramp_time > 0
    if traits_of(lattice).is_static and not has_ramp:
        return panels.Drive()
    # A pulse that acts on none of these still shows in the G_k, unless it falls between two nodes.
    points = traits_of(lattice).scanned_points
    # In a strong field the Peierls phases, and so the current, are far rougher than A and G.
    model, unit = traits_of(lattice).model, traits_of(lattice).energy_unit or scale
    bonds, weights = strongest_bonds(model) if model and field else (None, 0)

    def sample(t: float) -> Array:
        values = [lattice.hamiltonian(t, some).ravel() / scale for some in points]
        potential = np.zeros(0) if field is None else field.vector_potential(t)
        if bonds is not None:
            values.append(weights / unit * np.exp(1j * (bonds @ potential)))
        others = [given(t) / (1 if given.name == "hopping_factor" else scale) for given in varying]
        return np.concatenate([[problem.interaction(t) / scale], potential, *values, others])

    until = math.inf if has_function or points else problem.ramp_time
    if field is None:
        return panels.Drive(sample, [problem.ramp_time], until=until)
    known = field_traits(field)
    breaks = [problem.ramp_time, *known.breaks.tolist()]
    return panels.Drive(sample, breaks, known.landmarks, max(until, known.until))


def _needs(course: Course, interval: float, scale: float) -> panels.Needs:
    whole_rows = course.writes_slices or course.writes_two_time
    if (spectra := course.spectra) is None:
        return panels.Needs(whole_rows=whole_rows)
    (low, high, count), width = spectra.omega, spectra.probe_width
    highest = highest_frequency(spectra)
    least = 2 * (PROBE_REACH * width + interval) if width else 0.0
    return panels.Needs(
        least_memory=least,
        # Longer lags would resolve more than the frequencies that are asked for.
        spectral_memory=least if has_cuts(spectra) else 2 * math.pi * (count - 1) / (high - low),
        finest_lag=min(2 / (highest + scale), (width or math.inf) / 3),
        whole_rows=whole_rows,
    )
