import gc
import weakref

from service.garbage import PERIODS_BETWEEN_THAWS, collect


class Cycle:
    def __init__(self):
        self.itself = self


def test_new_cycles_are_freed_at_once_and_frozen_ones_at_the_next_thaw():
    survivor = Cycle()
    old = weakref.ref(survivor)
    try:
        collect(1)
        del survivor
        new = weakref.ref(Cycle())
        collect(2)
        assert (new(), old() is None) == (None, False)
        collect(PERIODS_BETWEEN_THAWS)
        assert old() is None
    finally:
        gc.unfreeze()
