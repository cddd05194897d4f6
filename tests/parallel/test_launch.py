import os
import pty
import shlex
import subprocess
import sys

import pytest

from hpcnegf.parallel.launch import detect_launch
from tests.launching import PATIENCE, hpcnegf, python

STEP = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "4"}
PMI_OF_STEP_0 = {"SLURM_JOB_ID": "7", "PMI_JOBID": "7.0", "PMI_RANK": "0", "PMI_SIZE": "1"}
TWO_ALONE = {"MV2_COMM_WORLD_RANK": "0", "MV2_COMM_WORLD_SIZE": "2"}


@pytest.mark.parametrize(
    ("environment", "rank", "size"),
    [
        ({}, 0, 1),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "64"}, 0, 1),  # a batch script itself
        (STEP, 1, 4),
        ({**STEP, "SLURM_PTY_PORT": "4711"}, 1, 4),  # an srun in the shell of another
        ({**STEP, **PMI_OF_STEP_0, "SLURM_STEP_ID": "0"}, 0, 1),
        ({**STEP, **PMI_OF_STEP_0, "SLURM_STEP_ID": "1"}, 1, 4),
        ({**STEP, **PMI_OF_STEP_0, "SLURM_STEP_ID": "1", "MPI_LOCALRANKID": "0"}, 0, 1),
        ({**STEP, "PMI_RANK": "17", "PMI_SIZE": "32"}, 17, 32),
        ({**STEP, "OMPI_COMM_WORLD_RANK": "5", "OMPI_COMM_WORLD_SIZE": "8"}, 5, 8),
        ({"PMIX_RANK": "3"}, 3, None),
    ],
)
def test_launchers_are_recognised(environment, rank, size):
    launch = detect_launch(environment)
    assert (launch.rank, launch.size) == (rank, size)


def test_a_single_process_does_not_load_mpi():
    script = "import sys, hpcnegf.parallel as p; print(p.world().size, 'mpi4py' in sys.modules)"
    assert python("-c", script).stdout.split() == ["1", "False"]


def test_a_process_that_finds_itself_alone_is_refused_with_the_fix():
    job = hpcnegf("init", env=TWO_ALONE, status=2)
    assert "each would run the whole job alone" in job.stderr
    assert "srun --mpi=pmi" in job.stderr
    assert not job.stdout


def test_several_processes_without_an_mpi_library_are_refused():
    job = hpcnegf("init", env={**TWO_ALONE, "MPI4PY_LIBMPI": "absent.so"}, status=None)
    # An mpi4py that was built from source is linked to its library, and cannot be without.
    assert "finds no MPI library" in job.stderr or "Open MPI" in job.stderr
    assert job.returncode == 2


def test_processes_can_be_declared_independent():
    script = "from hpcnegf.parallel import world; print(world().size)"
    assert python("-c", script, ranks=2, env={"HPCNEGF_MPI": "off"}).stdout.count("1") == 2


def test_a_misspelt_choice_is_refused():
    assert "auto, on or off" in hpcnegf("init", env={"HPCNEGF_MPI": "of"}, status=2).stderr


def test_the_version_needs_no_mpi_and_is_printed_once():
    assert "hpcnegf" in hpcnegf("--version", env=TWO_ALONE).stdout
    assert not hpcnegf("--version", env={**TWO_ALONE, "MV2_COMM_WORLD_RANK": "1"}).stdout


@pytest.mark.parametrize(
    ("options", "launcher", "size"), [("-ic", "", 1), ("-c", "", 4), ("-ic", "PMI_FD=9", 4)]
)
def test_only_the_commands_of_an_interactive_shell_are_alone(tmp_path, options, launcher, size):
    script = "from hpcnegf.parallel.launch import detect_launch; print(detect_launch().size)"
    line = f"{launcher} {shlex.join([sys.executable, '-c', script])} > {tmp_path}/size; true"
    task = {**STEP, "SLURM_PROCID": "0", "PMI_RANK": "0", "PMI_SIZE": "4", "SLURM_PTY_PORT": "4711"}
    screen, terminal = pty.openpty()
    subprocess.run(
        ["setsid", "--ctty", "--wait", "bash", "--norc", options, line],
        env={**os.environ, **task},
        stdin=terminal,
        stderr=terminal,
        timeout=PATIENCE,
    )
    os.close(screen)
    os.close(terminal)
    assert int((tmp_path / "size").read_text()) == size
