"""Where compiled kernels are kept."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path


@cache
def cache_directory() -> Path | None:
    """The first writable place, or None: then each process compiles for itself."""
    for base in _candidates():
        directory = base / _fingerprint()
        if _is_usable(base, directory):
            return directory
    return None


@cache
def package_cache(package: str) -> Path | None:
    """Where the kernels of one package go.

    numba checks only the file that defines a kernel, not the helpers that it calls, so the
    name of the directory depends on all of them.
    """
    directory = cache_directory()
    return directory and directory / _digest(_sources_of(package))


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

    # Nodes of different types may share a home directory, and numba can be told another CPU.
    cpu = binding.get_host_cpu_name(), get_host_cpu_features()
    target = f"{cpu} {numba.config.CPU_NAME} {numba.config.CPU_FEATURES}"
    # numba keeps each installation apart.
    installation = f"{sys.version} {numba.__version__} {__file__}"
    shared = [*_sources_of(__package__), Path(exact_sum.__file__).read_bytes()]
    return _digest([target.encode(), os.fsencode(installation), *shared])


def _sources_of(package: str) -> list[bytes]:
    folder = Path(import_module(package).__path__[0])
    return [source.read_bytes() for source in sorted(folder.glob("*.py"))]


def _digest(parts: list[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
