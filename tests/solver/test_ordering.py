import numpy as np
import pytest

from solver.numerics.ordering import ascending_order, first_at_least


@pytest.mark.parametrize("length", [0, 1, 2, 3, 11, 500])
def test_sorting_and_searching_agree_with_numpy(length):
    values = np.random.default_rng(length).integers(-20, 20, length)
    order = ascending_order.py_func(values)
    assert sorted(order) == list(range(length))
    assert values[order].tolist() == sorted(values)
    wanted = np.arange(-22, 22)
    found = [first_at_least.py_func(values[order], value) for value in wanted]
    assert found == np.searchsorted(values[order], wanted).tolist()
