import gc
import weakref

from service import garbage


class Cycle:
    def __init__(self):
        self.itself = self


def test_a_cycle_is_freed_at_once_unless_it_was_frozen_and_then_when_the_heap_has_grown(monkeypatch):
    collector = garbage.Collector()
    first = Cycle()
    try:
        collector.collect()
        second = Cycle()
        collector.collect()
        frozen, later = weakref.ref(first), weakref.ref(second)
        del first, second
        collector.collect()
        assert (later(), frozen() is None) == (None, False)
        monkeypatch.setattr(garbage, "GROWTH_BETWEEN_THAWS", 0.5)
        collector.collect()
        assert frozen() is None
    finally:
        gc.unfreeze()
