"""The limits of a container or a systemd unit, read from files laid out as Linux lays them out."""

import pytest

from solver.numerics import cgroups
from solver.numerics.threads import available_threads
from tests.support.processes import fake_cgroups

UNIT = "system.slice/whyrec.service"
LAYOUTS = {
    "container, version 2": ("0::/", {"cpu.max": "50000 100000", "memory.max": "1000"}),
    "unit, version 2": (
        f"0::/{UNIT}",
        {
            f"{UNIT}/cpu.max": "50000 100000",
            f"{UNIT}/memory.max": "max",
            "system.slice/cpu.max": "max 100000",
            "system.slice/memory.max": "1000",
            "user.slice/memory.max": "1",
        },
    ),
    "container, version 1": (
        "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000", "memory/memory.limit_in_bytes": "1000"},
    ),
    "unit, version 1": (
        f"4:memory:/{UNIT}\n3:cpu,cpuacct:/{UNIT}",
        {
            f"cpu,cpuacct/{UNIT}/cpu.cfs_quota_us": "50000",
            f"cpu,cpuacct/{UNIT}/cpu.cfs_period_us": "100000",
            f"memory/{UNIT}/memory.limit_in_bytes": "1000",
            "memory/memory.limit_in_bytes": "9223372036854771712",
        },
    ),
}
UNLIMITED = {
    "cpu.max": "max 100000",
    "memory.max": "max",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "9223372036854771712",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_tightest_limit_on_the_way_to_the_root_holds(tmp_path, monkeypatch, name):
    fake_cgroups(tmp_path, monkeypatch, *LAYOUTS[name])
    assert (cgroups.cpu_limit(), cgroups.memory_limit(), available_threads.__wrapped__()) == (0.5, 1000, 1)


@pytest.mark.parametrize("files", [UNLIMITED, {}])
def test_there_may_be_no_limit(tmp_path, monkeypatch, files):
    fake_cgroups(tmp_path, monkeypatch, "0::/", files)
    assert (cgroups.cpu_limit(), cgroups.memory_limit()) == (None, None)
