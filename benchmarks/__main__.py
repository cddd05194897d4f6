"""Measure speed and memory, and print each figure beside its target. Use an idle machine."""

import argparse
import os
from importlib import import_module
from pathlib import Path

NAMES = [
    "machine",
    "panels",
    "panel_window",
    "accuracy",
    "mott",
    "window",
    "whole_jobs",
    "two_cores",
    "library",
    "growth",
    "checkpoint",
    "steady",
    "pump_probe",
    "orders",
    "holstein",
    "materials",
    "momenta",
    "scaling",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (all)")
    parser.add_argument("--quick", action="store_true", help="shorter runs, and rougher figures")
    parser.add_argument("--nessi", type=Path, help="NESSi's test_truncation_bethe_quench program")
    parser.add_argument("--nessi-timer", type=Path, help="a program as in benchmarks/nessi.py")
    parser.add_argument("--nessi-holstein", type=Path, help="its Holstein_bethe_Migdal.x")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()}")
    # Before numpy loads: all figures are for one core unless they say otherwise.
    os.environ.update(HPCNEGF_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from benchmarks import nessi

    nessi.PROGRAMS.update(
        example=options.nessi, timer=options.nessi_timer, holstein=options.nessi_holstein
    )
    for name in options.names or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        for figure in module.measure(options.quick):
            print(f"  {figure}", flush=True)


if __name__ == "__main__":
    main()
