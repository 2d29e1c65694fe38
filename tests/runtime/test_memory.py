"""The limits of containers, read from made-up file systems, and of the process."""

import math

import pytest

from pmapd_model.runtime import cgroups
from pmapd_model.runtime.memory import memory

V2 = {"proc/self/cgroup": "0::/pod/job\n"}
V1 = {"proc/self/cgroup": "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/\n"}
LAYOUTS = {
    "no container": ({}, math.inf, math.inf),
    "v2, no limit": (V2 | {"memory.max": "max", "cpu.max": "max 100000"}, math.inf, math.inf),
    "v2, limited from above": (
        V2 | {"pod/memory.max": "700", "pod/job/memory.max": "900", "pod/cpu.max": "150 100"},
        700,
        1.5,
    ),
    "v1, its own group as the root": (
        V1
        | {"memory/memory.limit_in_bytes": "500"}
        | {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"},
        500,
        2,
    ),
    "v1, no quota": (
        V1 | {"cpu/docker/a/cpu.cfs_quota_us": "-1", "cpu/docker/a/cpu.cfs_period_us": "100"},
        math.inf,
        math.inf,
    ),
}


@pytest.mark.parametrize(("files", "limit", "quota"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_containers_limits(files, limit, quota, tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    for name, text in files.items():
        path = tmp_path / (name if name.startswith("proc") else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert (cgroups.memory_limit(), cgroups.cpu_quota()) == (limit, quota)


def test_a_limit_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    assert 1e8 < memory() < math.inf
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, resource.RLIM_INFINITY))
    assert memory() == 10**6
