"""The memory limit, on mock control groups and under a real ``ulimit``."""

import subprocess
import sys

import pytest

from fermion_shadow_chem.support import machine

UNLIMITED = 9223372036854771712


@pytest.mark.parametrize(
    "files",
    [
        {"sys/fs/cgroup/memory.max": 5000},
        {
            "proc/self/cgroup": "0::/system.slice/slurmstepd.scope/job_7/step_0/user/task_0",
            "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/memory.max": 5000,
            "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/step_0/user/memory.max": "max",
            "sys/fs/cgroup/system.slice/slurmstepd.scope/job_8/memory.max": 10,
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": UNLIMITED,
            "sys/fs/cgroup/memory/slurm/uid_1/job_7/memory.limit_in_bytes": 5000,
            "sys/fs/cgroup/memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 7000,
            "sys/fs/cgroup/memory/other/memory.limit_in_bytes": 10,
        },
        {
            "proc/self/cgroup": "4:blkio,memory:/docker/abc/job",
            "proc/self/mountinfo": "30 2 0:26 /docker/abc /cg rw - cgroup cgroup rw,blkio,memory",
            "cg/job/memory.limit_in_bytes": 5000,
        },
    ],
    ids=["container", "slurm-v2", "slurm-v1", "mounted-elsewhere"],
)
def test_the_tightest_group_above_the_process_counts(files, tmp_path):
    assert not list(machine.cgroup_limits(tmp_path))
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert min(machine.cgroup_limits(tmp_path)) == 5000


def test_slurms_allocation_counts_even_without_the_resource_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "50")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert machine.memory_limit.__wrapped__() == 0.6 * 150 * 2**20


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_the_guard_allows_fits_under_ulimit(kind, used):
    script = (
        "import psutil, resource\n"
        "from fermion_shadow_chem.support.machine import memory_limit\n"
        f"limit = psutil.Process().memory_info().{used} + 10**8\n"
        f"resource.setrlimit(resource.{kind}, (limit, limit))\n"
        "print(len(bytearray(int(memory_limit()))))"
    )
    assert 5e7 < int(subprocess.check_output([sys.executable, "-c", script])) < 6.1e7
