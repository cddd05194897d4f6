"""What needs a whole site: both MPI stacks, and SLURM. Nothing here skips.

make cluster && .ci/with-slurm .venv/bin/pytest -m site
"""

import os
import pty
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.launching import (
    OPEN_MPI_AS_IN_A_CONTAINER,
    PATIENCE,
    ROOT,
    assert_same_run,
    datasets,
    wait_until,
)

pytestmark = [pytest.mark.slow, pytest.mark.site]


@dataclass
class Stack:
    venv: Path
    mpiexec: Path
    plugin: str
    writer: str

    @property
    def hpcnegf(self):
        return self.venv / "bin/hpcnegf"


PIP = Stack(Path(sys.prefix), Path(sys.prefix, "bin/mpiexec"), "pmi2", "serial h5py")
SITE = Stack(
    ROOT / os.environ.get("CLUSTER_VENV", ".venv-cluster"),
    Path("/usr/bin/mpiexec.openmpi"),
    "pmix",
    "collective MPI-IO",
)
both_stacks = pytest.mark.parametrize("stack", [PIP, SITE], ids=["mpich", "openmpi"])


@pytest.fixture(autouse=True)
def _in_a_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in OPEN_MPI_AS_IN_A_CONTAINER.items():
        monkeypatch.setenv(name, value)


def shell(*words, status=0, **environment):
    job = subprocess.run(
        [str(word) for word in words],
        env={**os.environ, **environment},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert job.returncode == status, job.stdout + job.stderr
    return job


def submit(name, stack, *arguments, options=(), **environment):
    """Submit a copy of a job script, with this site's settings written in as a user would."""
    script = (ROOT / "jobscripts" / name).read_text()
    Path(name).write_text(re.sub(r"--(ntasks|cpus-per-task)=\d+", r"--\1=2", script))
    site = {"HPCNEGF_VENV": str(stack.venv), **environment}
    if stack.plugin != "pmix":  # which the scripts choose on a site without a default
        site["SLURM_MPI_TYPE"] = stack.plugin
    return shell("sbatch", "--parsable", *options, name, *arguments, **site).stdout.strip()


def outputs_when_done():
    def is_done():
        return str(Path.cwd()) not in shell("squeue", "--format", "%Z").stdout.splitlines()

    wait_until(is_done, interval=0.3)
    return [path.read_text() for path in sorted(Path().glob("slurm-*.out"), key=os.path.getmtime)]


def assert_finished(directory, unbroken):
    outputs = outputs_when_done()
    assert "Finished at step 60" in outputs[-1], outputs
    assert "\r" not in outputs[-1]
    assert_same_run(Path(directory), unbroken, 1e-12)
    return Path(directory, "run.log").read_text()


@both_stacks
def test_the_script_for_pure_mpi(stack, small, unbroken):
    """It is submitted as if from another job, which had --mem."""
    job = submit("mpi.sbatch", stack, small, "out", SLURM_MEM_PER_NODE="900")
    log = assert_finished("out", unbroken)
    for part in ("ranks: 2, threads a rank: 1", stack.writer, f"SLURM job: {job}"):
        assert part in log


def test_the_script_with_threads(small, unbroken):
    submit("threads.sbatch", SITE, small, "out")
    assert "ranks: 2, threads a rank: 2" in assert_finished("out", unbroken)


def test_the_chain_submits_itself_until_the_run_is_done(small, tmp_path, command):
    """A job with no time to spare makes one step after the start-up's five.

    Only the first job has these options, and the others the site's DefMemPerCPU.
    """
    short = [small, "--set", "time.steps=8"]
    command("run", *short, "-o", "whole")
    first = ["--mem=1500", "--ntasks-per-node=1", "--ntasks=1", "--cpus-per-task=3"]
    submit("chain.sbatch", SITE, small, "out", *short[1:], "--walltime", "0.1s", options=first)
    outputs = outputs_when_done()
    assert ["stopped at step" in output for output in outputs] == [True, True, False]
    assert_same_run(tmp_path / "out", tmp_path / "whole", 1e-12)


@both_stacks
def test_a_chain_on_panels_gets_a_panel_further_with_every_job(stack, on_panels, tmp_path, command):
    short = ["--set", "time.end=4.0"]
    command("run", on_panels, *short, "-o", "whole")
    submit("chain.sbatch", stack, on_panels, "out", *short, "--walltime", "0.1s")
    *stopped, last = outputs_when_done()
    assert stopped
    assert all("stopped at t = " in output for output in stopped)
    assert "Finished at t = 4 of 4" in last
    assert_same_run(tmp_path / "out", tmp_path / "whole", 1e-8)


def test_a_failure_ends_the_chain(small):
    submit("chain.sbatch", PIP, small, "out", "--set", "time.h=-1")
    (output,) = outputs_when_done()
    assert output.count("time.h") == 1


def test_the_sweep(small):
    submit("sweep.sbatch", PIP, small, "out")
    assert len(outputs_when_done()) == 3
    for U in (1.0, 1.5, 2.0):
        assert datasets(f"out/U={U}/results.h5")["observables/U"].tolist() == [U] * 61


def test_a_job_stops_before_slurms_limit(endless):
    """A minute is the shortest limit there is, so the job sleeps through most of it."""
    run = f"srun --mpi=pmix {SITE.hpcnegf} run {endless} -o out"
    job = shell("sbatch", "--parsable", "-n", 2, "--time=1", f"--wrap=sleep 35; {run}").stdout
    (output,) = outputs_when_done()
    assert "(wall time)" in output
    record = shell("scontrol", "show", "job", job.strip()).stdout
    assert "ExitCode=75:0" in record
    assert re.search(r"RunTime=00:00:[45]\d", record), record


@both_stacks
@pytest.mark.parametrize("how", [["--signal=USR1"], []], ids=["warned", "cancelled"])
def test_scancel_leaves_a_checkpoint(stack, how, endless, command):
    job = submit("mpi.sbatch" if how else "chain.sbatch", stack, endless, "out")
    wait_until(Path("out/results.h5").exists)
    shell("scancel", *how, job)
    (output,) = outputs_when_done()
    assert "(SIGUSR1)" in output or not how
    assert "checksums sound" in command("info", "out/checkpoint.h5").out


@pytest.mark.parametrize(
    ("stack", "launcher"),
    [
        (PIP, ["srun"]),
        (PIP, ["srun", "--mpi=pmix"]),
        (PIP, [SITE.mpiexec]),
        (SITE, ["srun"]),
        (SITE, ["srun", "--mpi=pmi2"]),
        (SITE, [PIP.mpiexec]),
    ],
)
def test_processes_that_each_believe_they_are_alone_are_refused(stack, launcher, small):
    job = shell(*launcher, "-n", 2, stack.hpcnegf, "run", small, "-o", "out", status=2)
    assert job.stderr.count(f"srun --mpi={stack.plugin}") == 1
    assert not Path("out").exists()


@pytest.mark.parametrize(("first", "second"), [(PIP, SITE), (SITE, PIP)])
def test_either_build_reads_the_files_of_the_other(first, second, small, unbroken):
    shell(
        first.mpiexec, "-n", 3, first.hpcnegf, "run", small, "-o", "out", "--set", "time.steps=45"
    )
    shell(second.mpiexec, "-n", 2, second.hpcnegf, "resume", "out", "--steps", 60)
    assert_same_run(Path("out"), unbroken, 1e-12)
    assert all(stack.writer in Path("out/run.log").read_text() for stack in (first, second))


RANKS = """\
from hpcnegf.parallel import world
if world().is_root:
    print("ranks:", world().size)
"""


def typed(session, *lines):
    """Type lines into the shell of an interactive session, and return the output of each."""
    Path("ranks.py").write_text(RANKS)
    typing = "".join(f"{line} > {n}.txt 2>&1 < /dev/null; " for n, line in enumerate(lines))
    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{typing}exit 0\n".encode())
    subprocess.run(
        ["setsid", "--ctty", "--wait", *session.split()],
        env={**os.environ, "SHELL": "/bin/bash"},
        stdin=terminal,
        stdout=terminal,
        timeout=PATIENCE,
        check=True,
    )
    os.close(keyboard)
    os.close(terminal)
    return [Path(f"{number}.txt").read_text() for number in range(len(lines))]


@pytest.mark.parametrize(
    ("stack", "session"),
    [
        (PIP, "srun -n 2 --mpi=pmi2 --pty bash"),
        (SITE, "srun -n 2 --mpi=pmix --pty bash"),
        (PIP, "salloc -n 2"),
    ],
)
def test_in_an_interactive_shell_a_command_is_alone_unless_it_is_launched(stack, session):
    count, srun = f"{stack.venv}/bin/python ranks.py", "srun --overlap -n 2"
    alone, by_srun, by_mpiexec, unconnected, _ = typed(
        session,
        count,
        f"{srun} --mpi={stack.plugin} {count}",
        f"SLURM_OVERLAP=1 {stack.mpiexec} -n 2 {count}",  # MPICH's calls srun
        f"{srun} --mpi=none {stack.hpcnegf} init",
        f"sbatch -n 1 -o batch.out --wrap '{count}'",
    )
    assert (alone, by_srun, by_mpiexec) == ("ranks: 1\n", "ranks: 2\n", "ranks: 2\n")
    assert unconnected.count("each would run the whole job alone") == 1, unconnected
    outputs_when_done()
    assert Path("batch.out").read_text() == "ranks: 1\n"


def test_a_colon_in_the_directory_does_not_reach_romio(small, unbroken):
    run = [SITE.mpiexec, "-n", 2, SITE.hpcnegf, "run", small, "-o", "U:1.3"]
    shell(*run, OMPI_MCA_io="^ompio")
    assert_same_run(Path("U:1.3"), unbroken, 1e-12)
    assert "each rank writes its own bytes" in Path("U:1.3/run.log").read_text()
