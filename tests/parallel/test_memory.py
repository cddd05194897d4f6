import pytest

from hpcnegf.errors import InputError
from hpcnegf.parallel import memory


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "600"}, {"SLURM_MEM_PER_CPU": "150", "SLURM_CPUS_ON_NODE": "4"}],
)
def test_the_ranks_of_a_node_share_slurms_limit(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    memory.require_room(200e6, "It", "Shrink it.", ranks=3)
    with pytest.raises(InputError, match=r"800 MB \(200 MB for each of 4.*SLURM.*629 MB. Shrink"):
        memory.require_room(200e6, "It", "Shrink it.", ranks=4)


def test_slurms_zero_means_the_whole_node(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert "SLURM" not in memory.node_limit(1).source


@pytest.mark.parametrize(
    ("membership", "job", "name"),
    [
        ("0::/job/step", "job", "memory.max"),
        ("5:cpu:/\n4:memory:/job/step", "memory/job", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, membership, job, name):
    group = tmp_path / "sys/fs/cgroup" / job
    for folder in group / "step", tmp_path / "proc/self":
        folder.mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    (group / name).write_text("12345\n")
    (group / "step" / name).write_text("max\n")
    assert [limit.bytes for limit in memory._of_control_groups(tmp_path)] == [12345]


def test_sizes_are_written_to_three_digits():
    sizes = [memory.format_bytes(count) for count in (512, 999_600, 1.234e9, 4.5e13)]
    assert sizes == ["0.512 kB", "1 MB", "1.23 GB", "45 TB"]
