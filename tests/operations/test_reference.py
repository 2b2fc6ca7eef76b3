"""The manual names all that an operator can set or watch."""

import re
from pathlib import Path

from store.domain.settings import Settings

MANUAL = (Path(__file__).parents[2] / "docs/operations.md").read_text()


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `WHYREC_(\w+)` \| `?(.+?)`? \|", MANUAL, re.M))
    assert set(listed) == {name.upper() for name in Settings.model_fields}
    for name, field in Settings.model_fields.items():
        assert not field.default or listed[name.upper()] == str(field.default)


def test_every_metric_is_listed(open_app):
    with open_app() as http:
        served = set(re.findall(r"^# TYPE (\w+)", http.get("/metrics").text, re.M))
    assert set(re.findall(r"`(whyrec_\w+)`", MANUAL)) == served | {"whyrec_redis_up", "whyrec_redis_too_small"}
