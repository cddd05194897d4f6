"""NESSi's times, from programs that the user has built with `-O3 -march=native -ffast-math`.

`--nessi` takes the example `test_truncation_bethe_quench` of its branch `truncation`. That prints
the passes and the time of each step, from which follow the costs of the window phase.

`--nessi-holstein` takes the example `Holstein_bethe_Migdal.x` of its branch `master`.

`--nessi-timer` takes a program of the user's own on NESSi's library, for any row of the tables:

    PROGRAM JOB SIZE MEMORY FUNCTIONS NTAU BETA U_INITIAL U STEPS

It does the job at h = 0.04 and order 5, with 4 passes a step, and prints the seconds last.

    closed-form, k-sum          STEPS window steps of the Bethe lattice with FUNCTIONS G_k
    start                       closed form from the thermal state to step MEMORY, and the G_k
    window                      STEPS Dyson steps of one function in the window
    dyson, vie2, convolution    on the full contour, up to step MEMORY
"""

import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

PROGRAMS: dict[str, Path | None] = {"example": None, "timer": None, "holstein": None}
PASSES = 4


def seconds(
    job: str,
    *,
    memory: int,
    size: int = 1,
    functions: int = 0,
    ntau: int = 10,
    beta: float = 5.0,
    U_initial: float = 0.0,
    U: float = 1.0,
    steps: int = 0,
) -> float | None:
    """None if no program can tell."""
    if timer := PROGRAMS["timer"]:
        arguments = job, size, memory, functions, ntau, beta, U_initial, U, steps
        return float(_output([timer.absolute(), *arguments]).split()[-1])
    if not PROGRAMS["example"] or job not in ("closed-form", "k-sum"):
        return None
    alone, passes = _example_step(memory, 0)
    one_pass = alone / passes
    with_points, passes = _example_step(memory, functions)
    points = with_points - passes * one_pass
    return steps * (PASSES * one_pass + points if job == "closed-form" else PASSES * points)


def paper_seconds(steps: int) -> float | None:
    """The paper's quench. Its window steps all cost the same, so 300 stand for the rest.

    Without a timer, the start up to step 600 is left out.
    """
    start = seconds("start", memory=600, functions=7, ntau=2000, beta=100.0)
    window = seconds("closed-form", memory=600, functions=7, steps=300)
    return window and (start or 0.0) + window / 300 * (steps - 600)


def _example_step(memory: int, functions: int) -> tuple[float, float]:
    """The mean seconds and passes of a window step."""
    steps = 20
    keys = {"u0": 0, "u1": 1, "neps": functions, "min_energy": -2, "max_energy": 2, "h": 0.04}
    keys |= {"nt": memory, "tc": memory, "tmax": memory + steps, "beta": 5, "ntau": 50}
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "input")
        _write_input(path, keys)
        output = _output([PROGRAMS["example"].absolute(), path, f"{directory}/"], directory)
    window = output.partition("Truncated time propagation")[2]
    microseconds = sum(map(int, re.findall(r"Time difference = (\d+)", window)))
    return 1e-6 * microseconds / steps, window.count("iteration :") / steps


def _output(command: list, directory: str | None = None) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=directory, capture_output=True, text=True, check=True).stdout


def holstein(h: float, steps: int, ntau: int, passes: int) -> tuple[float, np.ndarray]:
    """The seconds that the example `holstein` takes there, and its results by step.

    The columns are n, ⟨δX²⟩, and the energies of the band, the coupling and the phonon.
    """
    keys = {"Hopping": 0.9, "El_Ph_g": 0.35, "Phfreq_w0": 0.8, "MuChem_MF": 0.3, "beta": 6}
    keys |= {"dHopping": 0, "dEl_Ph_g": "--quench", "SaveGreen": 0, "OutEvery": steps}
    keys |= {"Nt": steps, "Ntau": ntau, "h": h, "CorrectorSteps": passes}
    keys |= {
        "MatsMaxIter": 800,
        "MatsMaxErr": 1e-7,
        "BootstrapMaxIter": 50,
        "BootstrapMaxErr": 1e-7,
    }
    with tempfile.TemporaryDirectory() as directory:
        _write_input(Path(directory, "input"), keys)
        np.savetxt(Path(directory, "quench"), [0.0] + [0.15] * (steps + 1))
        start = time.perf_counter()
        _output([PROGRAMS["holstein"].absolute(), "input", "out"], directory)
        seconds = time.perf_counter() - start
        table = np.loadtxt(Path(directory, "out_obs.dat"))
    return seconds, table[:, [1, 5, 6, 8, 10]] * [2, 1, 1, 1, 1]


def _write_input(path: Path, keys: dict) -> None:
    path.write_text("".join(f"__{key}= {value}\n" for key, value in keys.items()))
