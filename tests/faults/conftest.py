"""Faults on real processes, under traffic. A test stops only servers that it has started itself."""

import pytest

pytest.register_assert_rewrite("tests.faults.deployment", "tests.faults.traffic")
