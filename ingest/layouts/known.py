"""All the systems in this folder, and telling which of them wrote a file."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from ingest.layouts.system import System

_FILES = [f"{__package__}.{file.name}" for file in iter_modules([str(Path(__file__).parent)]) if file.name != "known"]
SYSTEMS = [value for file in _FILES for value in vars(import_module(file)).values() if isinstance(value, System)]


def system_of(names: set[str]) -> System:
    """The system whose marks cover the most of these normalised names, or else one of which nothing is known."""

    def covered(system: System) -> int:
        return len({name for mark in map(str.split, system.marks) if names.issuperset(mark) for name in mark})

    return max([System(), *SYSTEMS], key=covered)
