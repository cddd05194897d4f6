"""The panels that are made of curves, which several runs can share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcnegf.analysis.harmonics import harmonics, has_harmonics
from hpcnegf.analysis.pen import Pen
from hpcnegf.arrays import Array
from hpcnegf.runs.results import StoredResults

TIME, OMEGA, ENERGY = "$t$", r"$\omega$", r"$\varepsilon_k$"
_MOST_MARKED_EDGES = 60
_DECAYED = 0.03


@dataclass(frozen=True)
class Curves:
    draw: Callable[[Pen, StoredResults], None]
    applies: Callable[[StoredResults], bool]


def orbital_occupations(run: StoredResults) -> Array:
    """[time, orbital]. The second half of an order's basis is spin down, or its holes."""
    filled = np.einsum("tii->ti", run.density_matrix).real
    has_halves = "order_parameter" in run
    return filled[:, : filled.shape[1] // 2] if has_halves else filled


def occupation(pen: Pen, run: StoredResults) -> None:
    pen.label("Occupation", TIME, "$n_k$")
    if "density_matrix" in run:
        by_orbital = orbital_occupations(run).T
        pen.curves(run.time, {f"orbital {i + 1}": n for i, n in enumerate(by_orbital)})
        pen.axes.set_ylabel("$n$")
        return
    energies = run.lattice.energies.ravel()
    points = pen.choose(energies)
    named = {_named(ENERGY, energies[k]): run["occupation", :, k] for k in points}
    pen.curves(run.occupation_time, named, ordered=True)


def populations(pen: Pen, run: StoredResults) -> None:
    pen.label("Band populations", TIME, "$n(t) - n(0)$")
    changes = (run.band_population - run.band_population[0]).T
    named = {f"band = {n + 1}": change for n, change in enumerate(changes)}
    pen.curves(run.occupation_time, named, ordered=True)


def emission(pen: Pen, run: StoredResults) -> None:
    omega, order, intensity = harmonics(run)
    total, has_carrier = intensity.sum(axis=1), np.isfinite(order).all()
    pen.label("Emission", "harmonic order" if has_carrier else OMEGA, r"$|\omega j(\omega)|^2$")
    end = np.flatnonzero(total >= 1e-10 * total.max())[-1] + 1
    pen.magnitudes((order if has_carrier else omega)[:end], {"": total[:end]}, lw=1.4)
    pen.axes.xaxis.get_major_locator().set_params(integer=has_carrier)  # type: ignore[call-arg]


def distribution(pen: Pen, run: StoredResults) -> None:
    if run.task != "propagate":
        pen.label("Distribution", OMEGA, r"$F(\omega)$")
        omega, inside = run.spectra.omega, _support(run)
        pen.curves(omega[inside], _by_bias(pen, run, "distribution", inside), ordered=True)
        return
    pen.label("Distribution", ENERGY, "$n_k$")
    times = run.occupation_time
    rows = pen.choose(times, 4)
    energies, filled = occupation_by_energy(run, rows)
    named = {_named(TIME, times[n]): values for n, values in zip(rows, filled, strict=True)}
    marker = "o" if len(energies) < 40 else None
    pen.curves(energies, named, ordered=True, marker=marker, markersize=4, lw=1.6)
    pen.axes.set_xmargin(0.03)


def occupation_by_energy(run: StoredResults, rows: list[int]) -> tuple[Array, list[Array]]:
    """The distinct ε_k, and for each row the mean n_k at them."""
    energies, level = np.unique(np.round(run.lattice.energies.ravel(), 9), return_inverse=True)
    weights = run.lattice.weights + 1e-300 if "lattice/weights" in run else np.ones(len(level))
    total = np.bincount(level, weights)
    return energies, [np.bincount(level, weights * run["occupation", n]) / total for n in rows]


def energy(pen: Pen, run: StoredResults) -> None:
    pen.label("Energy", TIME, "$E(t) - E(0)$")
    names = "total", "kinetic", "interaction", "phonon"
    series = {name: run[f"{name}_energy"] for name in names if f"{name}_energy" in run}
    pen.curves(run.time, {name: values - values[0] for name, values in series.items()})


def order_parameter(pen: Pen, run: StoredResults) -> None:
    """The modulus, if it is a pair amplitude."""
    values = run.order_parameter
    is_pair = np.iscomplexobj(values)
    symbol = (
        r"$|\langle c_\downarrow c_\uparrow\rangle|$" if is_pair else r"$n_\uparrow - n_\downarrow$"
    )
    pen.label("Order parameter", TIME, symbol)
    pen.curves(run.time, {"": np.abs(values) if is_pair else values})


def charges(pen: Pen, run: StoredResults) -> None:
    """The probability of each number of electrons but the likeliest: holes and doublons."""
    pen.label("Charge fluctuations", TIME, "probability")
    by_state = run.state_probabilities
    electrons = np.bitwise_count(np.arange(by_state.shape[1]))
    by_number = by_state @ np.equal.outer(electrons, np.unique(electrons))
    likeliest = by_number.mean(axis=0).argmax()
    shown = [N for N in range(by_number.shape[1]) if 0 < abs(N - likeliest) <= 2]
    named: dict[str, Array] = {}
    for N in shown:  # equal curves would hide each other
        twin = next((x for x in named if np.allclose(named[x], by_number[:, N], 0, 1e-9)), None)
        named[f"{twin}, {N}" if twin else f"$N$ = {N}"] = named.pop(twin or "", by_number[:, N])
    pen.curves(run.time, named)


def phonon(pen: Pen, run: StoredResults) -> None:
    pen.label("Phonon", TIME, r"$\langle \delta X^2\rangle$")
    pen.curves(run.time, {"": run.phonon_variance})


def current(pen: Pen, run: StoredResults) -> None:
    if run.task == "anderson":
        pen.label("Current", "bias", "$I$")
        order = np.argsort(run.bias)
        pen.curves(run.bias[order], {"": run.current[order]}, marker="o")
        pen.axes.set_xmargin(0.03)
        return
    pen.label("Current", TIME, "$j$")
    components = _distinct_components(run.current)
    pen.curves(run.time, {f"${'='.join(names)}$": j for names, j in components})
    if pen.colour is None:
        field = run.electric_field
        field = field[:, np.abs(field).max(axis=0).argmax()]
        scale = np.abs(run.current).max() / (np.abs(field).max() or 1)
        pen.axes.fill_between(run.time, scale * field, color="0.85", lw=0, label="field, scaled")


def decay(pen: Pen, run: StoredResults) -> None:
    pen.label("Decay", "$t - t'$")
    is_steady = run.task != "propagate"
    lag = run.green.time if is_steady else run.trust.lag
    named = {}
    kernel = r"\Delta" if "observables/state_probabilities" in run else r"\Sigma"
    stored = "hybridisation" if "hybridisation/time" in run else "self_energy"
    for symbol, group in (("G", "green"), (kernel, stored)):
        for mark, part in (("R", "retarded"), ("<", "lesser")):
            values = run[f"{group}/{part}"] if is_steady else run[f"trust/{group}_{part}"]
            named[f"$|{symbol}^{{{mark}}}|$"] = _largest_at_each_lag(values, run.task)
    visible = np.flatnonzero(np.max(list(named.values()), axis=0) > 1e-10)
    end = visible[-1] + 1 if is_steady and len(visible) else None
    pen.magnitudes(lag[:end], {name: values[:end] for name, values in named.items()}, lw=1.6)


def drift(pen: Pen, run: StoredResults) -> None:
    pen.label("Errors", TIME)
    names = ("energy_drift", "density_drift", "kernel_tail")
    named = {name.replace("_", " "): _peaks(run, run.trust[name]) for name in names}
    pen.magnitudes(_peaks(run, run.time), named, lw=1.6)


def panels(pen: Pen, run: StoredResults) -> None:
    """Each panel is a level line between its edges."""
    pen.label("Panels", TIME, "length")
    edges = run.trust.panel_edges
    lengths = np.diff(edges)
    marker = "|" if len(edges) <= _MOST_MARKED_EDGES else None
    pen.curves(edges, {"": np.append(lengths, lengths[-1])}, drawstyle="steps-post", marker=marker)
    _from_zero(pen)


def memory(pen: Pen, run: StoredResults) -> None:
    pen.label("Memory in use", TIME, "longest lag")
    pen.curves(_peaks(run, run.time), {"": _peaks(run, run.trust.memory_time)}, lw=1.6)
    _from_zero(pen)


def error(pen: Pen, run: StoredResults) -> None:
    pen.label("Estimated error of $n_k$", TIME)
    given, time = run.input, run.time
    accuracy = np.full(len(time), given.get("time", given)["accuracy"])
    pen.magnitudes(time, {"estimate": run.trust.error_estimate, "accuracy": accuracy}, lw=1.6)


def spectrum(pen: Pen, run: StoredResults) -> None:
    pen.label("Spectrum and occupied part", OMEGA, r"$A(\omega)$")
    if run.task == "propagate":
        inside, times = slice(None), run.spectra.time
        rows = {_named(TIME, times[n]): n for n in telling_rows(run)}
        spectral, occupied = (
            {name: run[f"spectra/{part}", n] for name, n in rows.items()}
            for part in ("spectral", "occupied")
        )
    else:
        inside = _support(run)
        spectral, occupied = (_by_bias(pen, run, part, inside) for part in ("spectral", "occupied"))
    omega = run.spectra.omega[inside]
    lines = pen.curves(omega, spectral, ordered=run.task == "anderson")
    for line, filled in zip(lines, occupied.values(), strict=True):
        pen.axes.fill_between(omega, filled, color=line.get_color(), alpha=0.18, lw=0)


def iteration(pen: Pen, run: StoredResults) -> None:
    pen.label("Convergence", "iteration", r"$\max|\Delta G|$")
    errors = run.iteration.error
    pen.curves(np.arange(1, len(errors) + 1), {"": errors}, marker="o", markersize=4)
    pen.axes.set(yscale="log", xmargin=0.03)
    pen.axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def observable(name: str) -> Curves:
    """Any observable against time or bias, such as one of the user's own."""

    def axis(run: StoredResults) -> str:
        if name in ("band_occupation", "band_population"):
            return "occupation_time"
        return "bias" if run.task == "anderson" else "time"

    def draw(pen: Pen, run: StoredResults) -> None:
        pen.label(name.replace("_", " ").capitalize(), "bias" if axis(run) == "bias" else TIME)
        x, values = run[axis(run)], run[name]
        order = np.argsort(x)
        named: dict[str, Array] = {}
        for index in np.ndindex(values.shape[1:]):
            column, entry = values[order, *index], ",".join(map(str, index))
            is_complex = np.iscomplexobj(column)
            parts = {"Re ": column.real, "Im ": column.imag} if is_complex else {"": column}
            named |= {part + entry: y for part, y in parts.items()}
        pen.curves(x[order], named)

    return Curves(draw, lambda run: f"observables/{name}" in run and axis(run) in run)


def telling_rows(run: StoredResults, is_probed: bool = False) -> list[int]:
    """Of the time-resolved spectra: the first that is resolved, the most excited and the last.

    What `is_probed` has the lags of the probe pulse, at all times.
    """
    excited = run.spectra.occupied @ np.maximum(run.spectra.omega, 0)
    first, last = 0 if is_probed else _first_resolved(run), len(excited) - 1
    peak = first + int(np.argmax(excited[first:]))
    return sorted({first, peak if first < peak < last else (first + last) // 2, last})


def _first_resolved(run: StoredResults) -> int:
    """A(ω, t) has lags up to t, which suffice once G has decayed or none longer are kept.

    Half of the rows are left in any case.
    """
    times = run.spectra.time
    if "trust/green_retarded" not in run:
        return 0
    moduli = run.trust.green_retarded
    needed = run.trust.lag[moduli >= _DECAYED * moduli.max()].max()
    return min(int(np.searchsorted(times, needed)), len(times) // 2)


def _peaks(run: StoredResults, series: Array) -> Array:
    """The largest modulus in each panel, if the run has any: a ripple would hide the trend."""
    if "trust/panel_edges" not in run:
        return series
    _, firsts = np.unique(np.searchsorted(run.trust.panel_edges, run.time), return_index=True)
    return np.maximum.reduceat(np.abs(series), firsts)


def _from_zero(pen: Pen) -> None:
    top = max(np.max(line.get_ydata()) for line in pen.axes.lines)
    pen.axes.set_ylim(0, 1.1 * top or 1)


def _support(run: StoredResults) -> slice:
    """The frequencies of a steady state at which there is spectral weight to see."""
    weight = np.atleast_2d(run.spectra.spectral).max(axis=0)
    seen = np.flatnonzero(weight > 3e-3 * weight.max())
    return slice(max(seen[0] - 5, 0), seen[-1] + 6) if len(seen) else slice(None)


def _by_bias(pen: Pen, run: StoredResults, name: str, inside: slice) -> dict[str, Array]:
    if run.task != "anderson":
        return {"": run[f"spectra/{name}", inside]}
    bias = run.bias
    return {_named("bias", bias[n]): run[f"spectra/{name}", n, inside] for n in pen.choose(bias, 4)}


def _largest_at_each_lag(values: Array, task: str) -> Array:
    by_lag = np.abs(values.T if task == "anderson" else values)
    return by_lag.reshape(len(by_lag), -1).max(axis=1)


def _distinct_components(vectors: Array) -> list[tuple[list[str], Array]]:
    """Equal components would hide each other."""
    found: list[tuple[list[str], Array]] = []
    for axis, values in enumerate(vectors.T):
        name = f"j_{'xyz'[axis]}" if axis < 3 else f"j_{{{axis}}}"
        if found and np.allclose(values, found[-1][1], 0, 1e-9):
            found[-1][0].append(name)
        else:
            found.append(([name], values))
    return found


def _named(symbol: str, value: float) -> str:
    short = round(value, 2 if abs(value) >= 0.1 else 4) + 0.0  # no −0
    return f"{symbol} = ${short:g}$"


def _levels(run: StoredResults) -> int:
    """The number of single-orbital points whose occupation was recorded."""
    has_levels = "occupation" in run and "density_matrix" not in run
    return len(run.lattice.energies) if has_levels else 0


CURVES = {
    "order": Curves(
        order_parameter, lambda run: "order_parameter" in run and run.task == "propagate"
    ),
    "charges": Curves(
        charges, lambda run: "state_probabilities" in run and run.task == "propagate"
    ),
    "phonon": Curves(phonon, lambda run: "phonon_variance" in run and run.task == "propagate"),
    "occupation": Curves(occupation, lambda run: _levels(run) > 0 or "density_matrix" in run),
    "populations": Curves(populations, lambda run: "band_population" in run),
    "energy": Curves(energy, lambda run: "total_energy" in run),
    "current": Curves(
        current, lambda run: "current" in run and ("electric_field" in run or "bias" in run)
    ),
    "harmonics": Curves(emission, has_harmonics),
    "spectrum": Curves(spectrum, lambda run: "spectra/spectral" in run),
    "distribution": Curves(distribution, lambda run: _levels(run) > 2 or "green" in run),
    "decay": Curves(decay, lambda run: "trust/lag" in run or "green" in run),
    "drift": Curves(drift, lambda run: "trust/energy_drift" in run),
    "panels": Curves(panels, lambda run: "trust/panel_edges" in run),
    "memory": Curves(memory, lambda run: "trust/memory_time" in run and "trust/lag" in run),
    "error": Curves(error, lambda run: "trust/error_estimate" in run),
    "iteration": Curves(iteration, lambda run: "iteration/error" in run),
}
