"""Jobs on a dataset that does not suit them, in a container that cannot hold them, and in their thousands."""

import pytest

from store.domain import limits
from store.domain.settings import MEGABYTE
from tests.support.api import QUICK
from tests.support.processes import fake_cgroups


@pytest.mark.parametrize(
    ("model", "params", "lack"),
    [
        ("grals", {}, "No interaction has a rating"),
        ("omic", {"form": "ratings"}, "No interaction has a rating"),
        ("joint-completion", {"table": "items"}, "No item has features"),
        ("one-class", {"user_vectors": False}, "No user has features"),
        ("one-class", {"item_groups": "100%"}, "No item has the feature '100%'"),
    ],
)
def test_job_that_does_not_suit_the_data_is_queued_with_a_warning_that_comes_true(api, model, params, lack):
    api.like("ann", "tea", "jam")
    job = api.post("/jobs", {"model": model, "params": params, "tune": False}, status=202)
    assert [warning[: len(lack)] for warning in job["warnings"]] == [lack]
    assert api.finish(job)["status"] == "failed"


def test_warning_ends_when_the_data_suits(api):
    def warnings(model, **params):
        return api.post("/jobs", {"model": model, "params": params}, status=202)["warnings"]

    api.configure(event_weights={"view": 0})
    api.like("ann", "tea", type="view")
    assert "positive" in warnings("one-class")[0]
    api.like("ann", "tea", rating=4)
    api.post("/items", [{"item_id": "tea", "features": {"100%": "yes"}}])
    assert warnings("one-class", item_groups="100%") + warnings("grals") + warnings("joint-completion") == []


def test_old_finished_jobs_are_pruned_but_not_that_of_a_kept_model(api, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FINISHED_JOBS", 2, raising=False)
    api.like("ann", "tea", "jam")
    of_model = api.train()["job_id"]
    waiting = api.post("/jobs", {})["id"]
    cancelled = [api.post(f"/jobs/{api.post('/jobs', {})['id']}/cancel")["id"] for _ in range(4)]
    last = api.post("/jobs", {})["id"]
    assert [job["id"] for job in api.get("/jobs")["jobs"]] == [last, cancelled[3], cancelled[2], waiting, of_model]


def test_job_plans_for_the_containers_memory(api, tmp_path, monkeypatch):
    fake_cgroups(tmp_path, monkeypatch, "0::/pod/worker", {"pod/memory.max": str(4 * MEGABYTE)})
    job = api.finish(api.add_shop().post("/jobs", {"tune": False, "params": QUICK | {"rank": 1024}}))
    assert (job["status"], "may use 3 MB" in job["error"]) == ("failed", True)
