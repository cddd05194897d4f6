import numpy as np
import pytest

import hpcnegf as negf
from tests.launching import ROOT, python


@pytest.mark.slow
def test_the_quick_mode_draws_all_three_figures_of_the_reference_model(data, tmp_path):
    python(ROOT / "drivers" / "paper_quench.py", "--quick", "-o", tmp_path)
    for name in ("two-times", "decay", "occupations"):
        assert (tmp_path / f"quench-{name}.png").read_bytes().startswith(b"\x89PNG")
    reference = data / "reference" / "paper-quench-memory600.csv"
    initial = np.loadtxt(reference, delimiter=",", skiprows=1)[0, 1:]
    results = negf.Results(tmp_path / "quench-quick-120")
    np.testing.assert_allclose(results["occupation", 0], initial, 0, 1e-8)
