"""The job scripts and `make cluster`, on sites that are made of a few small scripts."""

import os
import subprocess

import pytest

from tests.launching import ROOT


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)


def output(*words, path, status=0, **environment):
    places = os.pathsep.join([*map(str, path), os.defpath])
    job = subprocess.run(
        words, env={"PATH": places, **environment}, capture_output=True, text=True, timeout=60
    )
    assert job.returncode == status, job.stdout + job.stderr
    return job.stdout


@pytest.mark.parametrize("script", sorted(ROOT.glob("jobscripts/*")), ids=lambda path: path.name)
@pytest.mark.parametrize(
    ("default", "chosen", "used"),
    [
        ("cray_shasta", "", ""),
        ("none", "", "pmix"),
        ("(null)", "", "pmix"),
        ("none", "pmi2", "pmi2"),
    ],
)
def test_a_sites_own_mpi_plugin_is_left_alone(tmp_path, script, default, chosen, used):
    program(tmp_path / "bin/activate", "")
    program(tmp_path / "bin/scontrol", f"echo 'MpiDefault              = {default}'")
    program(tmp_path / "bin/srun", 'printf %s "$SLURM_MPI_TYPE"')
    site = {"HPCNEGF_VENV": str(tmp_path), "SLURM_MPI_TYPE": chosen}
    assert output("bash", script, "in.toml", "out", path=[tmp_path / "bin"], **site) == used


@pytest.fixture
def make_cluster(tmp_path):
    """Its pip only says which compiler and which settings of HDF5 each build would get."""
    report = 'echo "built ${!#} with $(command -v "${CC:-$MPICC}") ${!HDF5_@}"'
    program(tmp_path / "cluster/bin/python", f"[[ $* != *--no-binary* ]] || {report}")
    for name in ("cluster/bin/hpcnegf", "active/bin/mpicc", "active/pyvenv.cfg", "site/bin/mpicc"):
        program(tmp_path / name, "")
    path = [tmp_path / "active/bin", tmp_path / "site/bin"]
    command = ["make", "-s", "-C", ROOT, "cluster", f"CLUSTER_VENV={tmp_path}/cluster"]
    return lambda *words, **options: output(*command, *words, path=path, **options)


def test_make_cluster_takes_the_sites_compiler_whatever_else_is_set(make_cluster, tmp_path):
    of_a_module = dict.fromkeys(("HDF5", "HDF5_DIR", "HDF5_LIBDIR", "HDF5_VERSION"), "/opt/hdf5")
    text = make_cluster(**of_a_module)
    assert f"built mpi4py with {tmp_path}/site/bin/mpicc" in text
    assert f"built h5py with {tmp_path}/site/bin/mpicc HDF5_DIR HDF5_MPI\n" in text


def test_make_cluster_goes_without_parallel_hdf5_only_if_told_to(make_cluster):
    assert "built h5py" not in make_cluster("HDF5=serial")
    assert "neither parallel nor serial" in make_cluster("HDF5=/opt/hdf5", status=2)


def test_make_cluster_names_the_lowest_hdf5(make_cluster, tmp_path):
    program(tmp_path / "cluster/bin/python", "[[ ${!#} != h5py ]]")
    assert "HDF5 1.10.7 or newer" in make_cluster(status=2)
