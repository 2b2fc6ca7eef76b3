"""The check that `make` runs before it installs anything."""

import platform
import runpy
from pathlib import Path

import pytest

fault = runpy.run_path(str(Path(__file__).parents[2] / "packaging/check_platform.py"))["fault"]


@pytest.mark.parametrize(
    ("system", "machine", "library", "has_wheels"),
    [
        ("Linux", "aarch64", ("glibc", "2.36"), True),
        ("Darwin", "arm64", ("", ""), True),
        ("Linux", "x86_64", ("glibc", "2.17"), False),
        ("Linux", "x86_64", ("", ""), False),
        ("Darwin", "x86_64", ("", ""), False),
        ("Windows", "AMD64", ("", ""), False),
    ],
)
def test_an_install_stops_where_there_are_no_wheels(monkeypatch, system, machine, library, has_wheels):
    for name, value in {"system": system, "machine": machine, "libc_ver": library}.items():
        monkeypatch.setattr(platform, name, lambda value=value: value)
    assert fault() is None if has_wheels else fault().startswith("whyrec needs Linux")
