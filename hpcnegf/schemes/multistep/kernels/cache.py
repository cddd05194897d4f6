"""Where compiled kernels are kept."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path


@cache
def cache_directory() -> Path | None:
    """The first writable place, or None: then each process compiles for itself.

    numba checks only the file that defines a kernel, not the helpers that it calls, so the
    name of the directory depends on all of them.
    """
    for base in _candidates():
        directory = base / _fingerprint()
        if _is_usable(base, directory):
            return directory
    return None


def _candidates() -> list[Path]:
    chosen = os.environ.get("HPCNEGF_CACHE_DIR")
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    first = Path(chosen) if chosen else Path(usual) / "hpcnegf"
    return [first, _temporary()]


def _temporary() -> Path:
    return Path(tempfile.gettempdir()) / f"hpcnegf-{os.getuid()}"


def _is_usable(base: Path, directory: Path) -> bool:
    try:
        if base == _temporary():
            # The cache is executable code, so never take it from another user's directory.
            base.mkdir(mode=0o700, exist_ok=True)
            if base.lstat().st_uid != os.getuid():
                return False
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return False
    return True


@cache
def _fingerprint() -> str:
    import numba
    from llvmlite import binding
    from numba.core.codegen import get_host_cpu_features

    from hpcnegf.numerics import exact_sum  # its constants are compiled in

    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    # Nodes of different types may share a home directory, and numba can be told another CPU.
    cpu = binding.get_host_cpu_name(), get_host_cpu_features()
    digest.update(f"{cpu} {numba.config.CPU_NAME} {numba.config.CPU_FEATURES}".encode())
    digest.update(os.fsencode(__file__))  # as numba keeps each installation apart
    for source in [*sorted(Path(__file__).parent.glob("*.py")), Path(exact_sum.__file__)]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
