"""A cached kernel is used only if it is whole, and was compiled from the present sources."""

import importlib
import linecache
import sys

import pytest

KERNEL = """
from numba import types
from cached_parts import OFFSET, scaled
from solver.numerics.compiled import kernel

@kernel(types.int64)
def answer(number):
    return scaled(number) + OFFSET
"""
PARTS = """
from solver.numerics.compiled import inlined

OFFSET = {offset}

@inlined
def scaled(number):
    return {factor} * number
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the kernel anew, and returns its answer for 1 and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "cached_kernel.py").write_text(KERNEL)

    def run(factor=2, offset=0):
        (tmp_path / "cached_parts.py").write_text(PARTS.format(factor=factor, offset=offset))
        importlib.invalidate_caches()
        linecache.clearcache()
        try:
            answer = importlib.import_module("cached_kernel").answer
        finally:
            for name in ("cached_kernel", "cached_parts"):
                sys.modules.pop(name, None)
        return answer(1), bool(answer.stats.cache_hits)

    return run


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
