"""Stop an install early, with the reason, where the pinned dependencies have no wheels. Any Python 3 can run this."""

import platform
import sys

PYTHONS = (3, 11), (3, 14)
OLDEST_GLIBC = (2, 28)
SUPPORTED = "Linux with glibc 2.28 or later, on x86-64 or Arm, or macOS on Apple silicon"


def fault() -> "str | None":
    if not PYTHONS[0] <= sys.version_info[:2] <= PYTHONS[1]:
        return "whyrec needs Python 3.11 to 3.14. Name one: make PYTHON=python3.11"
    library, version = platform.libc_ver()
    has_glibc = library == "glibc" and tuple(map(int, version.split(".")[:2])) >= OLDEST_GLIBC
    machine = platform.system(), platform.machine()
    if machine == ("Darwin", "arm64") or (machine in (("Linux", "x86_64"), ("Linux", "aarch64")) and has_glibc):
        return None
    return "whyrec needs " + SUPPORTED + ". On this machine, use the Dockerfile."


if __name__ == "__main__":
    sys.exit(fault())
