"""The drivers of the steady-state figures, and the benchmark, in their quick modes."""

import re
import runpy
import sys

import pytest

from benchmarks import steady as benchmark
from tests.launching import ROOT


@pytest.fixture
def driver(monkeypatch, capsys, tmp_path):
    def run(name, figures):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(tmp_path)])
        runpy.run_path(str(ROOT / "drivers" / f"{name}.py"), run_name="__main__")
        assert len(list(tmp_path.glob("*.png"))) == figures
        return [float(x) for x in re.findall(r"\d\.\de[-+]\d+", capsys.readouterr().out)]

    return run


def test_anderson_transport(driver):
    trapezoid, spectral = driver("anderson_transport", figures=2)
    assert spectral < 1e-13 and 1e-6 < trapezoid < 1e-5


@pytest.mark.slow
def test_steady_dmft(driver):
    trapezoid, spectral = driver("steady_dmft", figures=3)
    assert spectral < 1e-5 and 1e-4 < trapezoid < 1e-3


@pytest.mark.slow
def test_steady_restart(driver):
    spectral, coarse, fine = driver("steady_restart", figures=1)[::2]
    assert spectral < 1e-6 < fine < coarse / 30


@pytest.mark.slow
def test_benchmark_runs_and_memory_grows_as_the_size():
    per_point = [f.value for f in benchmark.measure(quick=True) if f.unit == "bytes"]
    assert max(per_point) < 1.2 * min(per_point)
