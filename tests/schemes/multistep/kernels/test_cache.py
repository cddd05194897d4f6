from tests.launching import python

SCRIPT = "from hpcnegf.schemes.multistep.kernels import cache_directory; print(cache_directory())"


def test_each_target_of_the_compiler_has_a_cache_of_its_own(tmp_path):
    targets = [
        {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"},
        {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "-avx2"},
        {"NUMBA_CPU_NAME": "znver1", "NUMBA_CPU_FEATURES": "+avx2"},
    ]
    place = {"HPCNEGF_CACHE_DIR": str(tmp_path)}
    assert len({python("-c", SCRIPT, env=place | target).stdout for target in targets}) == 3
