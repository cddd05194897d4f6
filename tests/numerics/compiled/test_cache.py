import pytest

from tests.launching import python

SCRIPT = "from hpcnegf.numerics.compiled.cache import cache_directory; print(cache_directory())"


def test_each_target_of_the_compiler_has_a_cache_of_its_own(tmp_path):
    targets = [
        {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"},
        {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "-avx2"},
        {"NUMBA_CPU_NAME": "znver1", "NUMBA_CPU_FEATURES": "+avx2"},
    ]
    place = {"HPCNEGF_CACHE_DIR": str(tmp_path)}
    assert len({python("-c", SCRIPT, env=place | target).stdout for target in targets}) == 3


KERNEL = """
from hpcnegf.numerics.compiled.compiler import kernel, reals
from .constant import VALUE

@kernel(reals(1, writable=True))
def fill(out):
    out[0] = VALUE
"""
USER = """
import numpy, first.loop, second
from hpcnegf.numerics.compiled.warming import is_cached, load_together

before, out = is_cached(first), numpy.zeros(1)
load_together(first, first.loop.fill)
first.loop.fill(out)
print(before, is_cached(first), is_cached(second), out[0])
"""


@pytest.mark.slow
def test_a_package_is_compiled_again_only_if_its_own_sources_change(tmp_path):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "loop.py").write_text(KERNEL)
    place = {"HPCNEGF_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    (tmp_path / "user.py").write_text(USER)

    def after_setting(name, value):
        (tmp_path / name / "constant.py").write_text(f"VALUE = {value}")
        return python(tmp_path / "user.py", env=place).stdout.strip()

    assert after_setting("first", 1) == "False True False 1.0"
    assert after_setting("second", 2) == "True True False 1.0"
    assert after_setting("first", 3) == "False True False 3.0"
