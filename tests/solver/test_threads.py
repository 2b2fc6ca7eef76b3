import os
import threading

import pytest
from threadpoolctl import threadpool_info

from solver.numerics.threads import available_threads, set_threads, thread_map


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"pod/cpu.max": "400000 100000", "pod/box/cpu.max": "800000 100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_threads_follow_the_tightest_container_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": "0::/pod/box\n"}
    for name, text in paths.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_threads(tmp_path) == expected


def test_map_runs_side_by_side_in_order_with_blas_on_one_thread():
    def blas_threads():
        return [snapshots["num_threads"] for snapshots in threadpool_info() if snapshots["user_api"] == "blas"]

    together = threading.Barrier(3, timeout=20)
    set_threads(3)
    try:
        with thread_map() as run:
            assert list(run(lambda number: (together.wait(), number)[1], range(6))) == list(range(6))
            with thread_map():
                pass
            assert set(blas_threads()) <= {1}
    finally:
        set_threads(None)


def test_no_threads_is_refused():
    with pytest.raises(ValueError, match="at least 1"):
        set_threads(0)
