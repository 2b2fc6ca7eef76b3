"""The one function that the scheduler is sent.

It imports nothing, since the scheduler and the workers unpickle a task on their event loops, which would stand still
for as long as the kernels take to compile.
"""

from importlib import import_module
from typing import Any


def call(name: str, *arguments: Any) -> Any:
    return getattr(import_module("worker.cluster.remote"), name)(*arguments)
