import os
import subprocess
import sys
import threading

import pytest

from solver.numerics.threads import set_threads, thread_map

BLAS_PROGRAM = """
import os
from threading import Thread

os.environ["OPENBLAS_NUM_THREADS"] = "2"
import scipy.linalg
from threadpoolctl import threadpool_info
from solver.numerics.threads import thread_map

def show():
    print(*{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})

def nest():
    with thread_map():
        show()
        with thread_map():
            pass
        show()
    show()

nest()
other = Thread(target=nest)
other.start()
other.join()
"""

AFFINITY_PROGRAM = """
import os, sys
from solver.numerics.threads import available_threads

print("joblib" in sys.modules)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(available_threads())
"""


def printed_lines(program):
    """Run in a new process, because both limits are process-wide."""
    return subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True
    ).stdout.splitlines()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="This system has no affinity masks.")
def test_threads_follow_the_affinity_mask_and_joblib_loads_only_when_asked():
    assert printed_lines(AFFINITY_PROGRAM) == ["False", "1"]


def test_blas_has_one_thread_until_the_outermost_map_ends_whichever_thread_began_it():
    assert printed_lines(BLAS_PROGRAM) == ["1", "1", "2"] * 2


def test_map_runs_side_by_side_and_keeps_the_order():
    together = threading.Barrier(3, timeout=20)
    set_threads(3)
    try:
        with thread_map() as run:
            assert list(run(lambda number: (together.wait(), number)[1], range(6))) == list(range(6))
    finally:
        set_threads(None)


def test_no_threads_is_refused():
    with pytest.raises(ValueError, match="at least 1"):
        set_threads(0)
