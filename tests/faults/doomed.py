"""`python doomed.py SIGNAL MOMENT ARGUMENTS...` runs a command of whyrec's that signals itself at an exact moment."""

import os
import signal
import sys
from pkgutil import resolve_name

MOMENTS = {
    # The first report of progress from within the solver.
    "training": ("worker.jobs.heartbeat:Heartbeat", "stage"),
    # The chunks are stored, and the version is written but not committed.
    "publishing": ("store.training.versions", "_activate"),
    # The interactions are merged but not committed.
    "importing": ("store.writing.links", "register"),
}


def main():
    number, moment = signal.Feedback[sys.argv.pop(1)], sys.argv.pop(1)
    owner, name = resolve_name(MOMENTS[moment][0]), MOMENTS[moment][1]
    original = getattr(owner, name)

    def strike():
        if getattr(owner, name) is doomed:
            setattr(owner, name, original)
            os.kill(os.getpid(), number)

    def doomed(*arguments):
        result = original(*arguments)
        if moment != "training":
            strike()
        elif arguments[1] == "training":
            return lambda done: strike() if done > 0 else result(done)
        return result

    setattr(owner, name, doomed)
    resolve_name("whyrec.cli:main")()


if __name__ == "__main__":
    main()
