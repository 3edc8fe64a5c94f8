"""The limits of control groups, in trees laid out as the kernel documents them."""

import gc
import os

import pytest

from sbmlevo import resources

NO_LIMIT = "9223372036854771712"
V1 = "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n1:name=systemd:/\n0::/\n"


def v1(folder, memory, quota):
    return {
        f"memory/{folder}/memory.limit_in_bytes": memory,
        f"cpu/{folder}/cpu.cfs_quota_us": quota,
        f"cpu/{folder}/cpu.cfs_period_us": "100000",
    }


def v2(folder, memory, quota):
    return {f"{folder}/memory.max": memory, f"{folder}/cpu.max": f"{quota} 100000"}


@pytest.mark.parametrize(
    ("membership", "files", "memory", "cores"),
    [
        (V1, v1("job/step", "5000000", "250000"), 5e6, 3),
        (V1, v1("job/step", NO_LIMIT, "-1") | v1("job", "7000000", "400000"), 7e6, 4),
        (V1, v1(".", "3000000", "50000"), 3e6, 1),  # a container sees its own group at the top
        (V1, v1("job/step", NO_LIMIT, "-1") | v1("other", "1000", "1000"), None, 64),
        ("0::/\n", v2(".", "5000000", "200000"), 5e6, 2),
        ("0::/a/b\n", v2("a/b", "max", "max") | v2("a", "6000000", "800000"), 6e6, 8),
        ("0::/a\n", v2("a", "max", "12800000"), None, 64),
        (None, {}, None, 64),
    ],
)
def test_limits(membership, files, memory, cores, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    if membership:
        (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_core_quota", resources._core_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.usable_cores() == cores
    assert resources.usable_memory() == memory if memory else 1e8 < resources.usable_memory() < 1e15


@pytest.mark.parametrize("is_on", [True, False])
def test_a_large_import_leaves_the_collector_as_it_was(is_on):
    gc.enable() if is_on else gc.disable()
    gc.freeze() if is_on else gc.unfreeze()
    try:
        assert resources.import_large.__wrapped__("os") is os
        assert (gc.isenabled(), gc.get_freeze_count() > 0) == (is_on, is_on)
    finally:
        gc.enable()
        gc.unfreeze()
