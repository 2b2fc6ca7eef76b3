"""docs/reference is what the code generates, and names all that an operator can set or watch."""

import re
import runpy

import pytest

from store.domain.settings import Settings


@pytest.fixture(scope="module")
def pages(pytestconfig):
    return runpy.run_path(pytestconfig.rootpath / "packaging/generate_reference.py")["generate"]()


def test_the_reference_is_that_of_todays_code(pages, pytestconfig):
    stored = {path: path.read_text() for path in (pytestconfig.rootpath / "docs/reference").iterdir()}
    stale = sorted(path.name for path in pages.keys() | stored.keys() if pages.get(path) != stored.get(path))
    assert not stale, "Run `make reference`."


def test_every_setting_has_a_description():
    assert [name for name, field in Settings.model_fields.items() if not field.description] == []


def test_every_metric_is_listed(pages, open_app, pytestconfig):
    with open_app() as http:
        served = set(re.findall(r"^# TYPE (\w+)", http.get("/metrics").text, re.M))
    listed = re.findall(r"^\| `(whyrec_\w+)`", pages[pytestconfig.rootpath / "docs/reference/metrics.md"], re.M)
    assert set(listed) == served | {"whyrec_redis_up", "whyrec_redis_too_small"}
