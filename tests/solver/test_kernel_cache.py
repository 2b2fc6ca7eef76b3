"""A kernel is loaded when it is first needed. A cached one must be whole, and compiled from the present sources."""

import importlib
import linecache
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from whyrec import precompile

KERNEL = """
from numba import types
from cached_parts import OFFSET, scaled
from solver.numerics.compiled import kernel

@kernel(types.int64)
def answer(number):
    return scaled(number) + OFFSET

@kernel(types.int8)
def twice(number):
    return 2 * answer(number)
"""
PARTS = """
from solver.numerics.compiled import inlined

OFFSET = {offset}

@inlined
def scaled(number):
    return {factor} * number
"""


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports the kernels' module anew."""
    monkeypatch.setattr("solver.numerics.compiled.KERNELS", [])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "cached_kernel.py").write_text(KERNEL)

    def forget():
        for name in ("cached_kernel", "cached_parts"):
            sys.modules.pop(name, None)

    def imported(factor=2, offset=0):
        (tmp_path / "cached_parts.py").write_text(PARTS.format(factor=factor, offset=offset))
        importlib.invalidate_caches()
        linecache.clearcache()
        forget()
        return importlib.import_module("cached_kernel")

    yield imported
    forget()


@pytest.fixture
def run(imported):
    """Returns a newly imported kernel's answer for 1, and whether it came from the cache."""

    def run(**parts):
        answer = imported(**parts).answer
        was_cached = answer.is_cached
        result = answer(1)
        assert bool(answer.stats.cache_hits) == was_cached
        return result, was_cached

    return run


def test_kernel_is_compiled_once_by_its_first_callers_and_for_its_own_types_alone(imported):
    answer = imported().answer
    assert answer.signatures == []
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, [True, 2, 3, 4])) == [2, 4, 6, 8]
    with pytest.raises(TypeError, match="No matching definition"):
        answer("five")
    assert answer.signatures == [answer.arguments]


def test_kernel_that_another_calls_keeps_its_own_types(imported):
    module = imported()
    assert module.twice(3) == 12
    assert module.answer.signatures == [module.answer.arguments]


def test_each_module_that_is_compiled_last_has_kernels():
    modules = list(precompile._modules_with_kernels())
    assert [name for name in precompile.NOT_FOR_A_FIRST_LIST if not any(m.startswith(name) for m in modules)] == []


def test_change_to_an_inlined_function_or_a_constant_in_another_file_is_compiled(run):
    assert [run(), run(), run(factor=3), run(factor=3, offset=1)] == [(2, False), (2, True), (3, False), (4, False)]


@pytest.mark.parametrize(
    "damage",
    [lambda whole: b"", lambda whole: whole[: len(whole) // 2], lambda whole: bytes(len(whole))],
    ids=["empty", "cut short", "zeros"],
)
def test_damaged_file_is_compiled_again_and_replaced(run, tmp_path, damage):
    run()
    for path in (tmp_path / "__pycache__").glob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


def test_kernel_runs_when_its_file_cannot_be_written(run, tmp_path):
    run()
    for path in (tmp_path / "__pycache__").glob("*.nb?"):
        path.unlink()
        path.mkdir()
    assert run() == (2, False)
    assert list(tmp_path.rglob("*.partial")) == []
