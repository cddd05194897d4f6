"""A run pays only for the scheme that it uses."""

import subprocess
import sys


def test_the_runner_loads_no_compiler_before_a_scheme_is_chosen():
    script = "import sys, hpcnegf.runs.runner; print('numba' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["False"]
