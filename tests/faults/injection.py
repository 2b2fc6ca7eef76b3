"""Fault injection: run a command of whyrec's that sends itself a signal at an exact point.

python injection.py SIGNAL FAULT_POINT ARGUMENTS...
"""

import os
import signal
import sys
from pkgutil import resolve_name

FAULT_POINTS = {
    # The first report of progress from within the solver.
    "training": ("worker.jobs.heartbeat:Heartbeat", "stage"),
    # The chunks are stored, and the version is written but not committed.
    "publishing": ("store.training.versions", "_activate"),
    # The interactions are merged but not committed.
    "importing": ("store.writing.interactions", "register"),
}


def main():
    number = signal.Signals[sys.argv.pop(1)]
    point = sys.argv.pop(1)
    owner_name, name = FAULT_POINTS[point]
    owner = resolve_name(owner_name)
    original = getattr(owner, name)

    def signal_once():
        if getattr(owner, name) is with_fault:
            setattr(owner, name, original)
            os.kill(os.getpid(), number)

    def with_fault(*arguments):
        result = original(*arguments)
        if point != "training":
            signal_once()
        elif arguments[1] == "training":
            return lambda done: signal_once() if done > 0 else result(done)
        return result

    setattr(owner, name, with_fault)
    resolve_name("whyrec.cli:main")()


if __name__ == "__main__":
    main()
