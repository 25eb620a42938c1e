"""The limits of a container or a batch job, on trees of files that stand in for the kernel's."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fractile as fr
from fractile.support import machine, threads
from fractile.support.limits import memory_limit

JOB = "slurm/uid_7/job_42"
MB = 10**6


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def confine(memberships, files):
        for name, content in {"cgroup": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    def forget():
        machine._granted_memory.cache_clear()
        machine._cpu_quota.cache_clear()

    monkeypatch.delenv("FRACTILE_MEMORY_GB", raising=False)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    forget()
    yield confine
    forget()


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/", {"memory.max": 8 * MB}),
        (f"0::/{JOB}/step_0", {f"{JOB}/memory.max": 8 * MB, f"{JOB}/step_0/memory.max": "max"}),
        (f"0::/{JOB}", {f"{JOB}/memory.max": 90 * MB, f"{JOB}/memory.high": 8 * MB, "other/memory.max": MB}),
        (
            f"5:cpu:/other\n4:memory:/{JOB}/step_0\n0::/",
            {
                f"memory/{JOB}/memory.limit_in_bytes": 8 * MB,
                f"memory/{JOB}/step_0/memory.limit_in_bytes": 2**63 - 4096,
                "memory/other/memory.limit_in_bytes": MB,
            },
        ),
        ("4:memory:/docker/mounted-as-the-root", {"memory/memory.limit_in_bytes": 8 * MB}),
    ],
)
def test_the_tightest_group_sets_the_memory_limit(confine, memberships, files):
    confine(memberships, files)
    with pytest.raises(fr.InputError, match=r"the limit is 0\.004 GB"):
        fr.solve(fr.load("garnet:states=50,actions=2", horizon=100_000), fr.Expected())


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        (f"0::/{JOB}/step_0", {f"{JOB}/cpu.max": "250000 100000", f"{JOB}/step_0/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        (f"3:cpu,cpuacct:/{JOB}", {f"cpu/{JOB}/cpu.cfs_quota_us": 100000, f"cpu/{JOB}/cpu.cfs_period_us": 50000}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_quota_limits_the_cores(confine, memberships, files, cores):
    confine(memberships, files)
    assert machine.cores() == cores


def test_a_system_without_control_groups(confine):
    assert machine.cores() == 64
    assert memory_limit() > 100 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="only there are these limits enforced")
@pytest.mark.parametrize(("kind", "counted"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_does_not_fit_under_ulimit_is_refused(kind, counted):
    script = f"""
import resource, psutil, fractile as fr
mdp = fr.load("garnet:states=100,actions=2", horizon=500_000)
limit = psutil.Process().memory_info().{counted} + 400_000_000
resource.setrlimit(resource.{kind}, (limit, limit))
fr.solve(mdp, fr.Expected())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "and the limit is 0.2 GB" in done.stderr


def test_each_state_is_worked_out_once_if_no_thread_can_be_started(monkeypatch):
    """Python's pool keeps the work for which it failed to start a thread, and a later thread does it."""

    def refuse(_):
        raise RuntimeError("can't start new thread")

    def kernel(states):
        visits[slice(*states)] += 1

    visits = np.zeros(10, int)
    monkeypatch.setattr(threads, "cores", lambda: 3)
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(threads, "_pool", lambda _: pool)
        with monkeypatch.context() as meanwhile:
            meanwhile.setattr("threading.Thread.start", refuse)
            threads.in_parts(kernel, np.arange(11), weight=1e7)
        pool.submit(int).result()
    assert visits.tolist() == [1] * 10
