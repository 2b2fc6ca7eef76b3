"""A save that was made from an older state gets 412, and changes nothing."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.experiments import HALVES

HOME = "/placements/home"
WRITES = [
    ("PATCH", "", {"schedule": None}),
    ("PUT", HOME, {}),
    ("PUT", "/sources/shop", {"kind": "segment", "secret": "a-long-enough-secret"}),
    ("POST", "/keys", {"role": "read"}),
    ("POST", "/interactions", [{"user_id": "bob", "item_id": "jam"}]),
    ("POST", "/items", [{"item_id": "tea"}]),
    ("POST", "/item-edges", [{"source": "tea", "target": "jam"}]),
    ("DELETE", "/users/bob", None),
]


def tag_of(api, path=""):
    return api.http.get(api.root + path).headers["ETag"]


def send(api, method, path, tag, body=None):
    return api.http.request(method, api.root + path, json=body, headers={"If-Match": tag})


def test_the_tag_of_the_settings_changes_with_them_alone(api):
    api.configure()
    read = tag_of(api)
    api.like("ann", "tea")
    api.call("PUT", HOME, {})
    api.configure(attribution_days=7)
    saved = send(api, "PATCH", "", read, {"schedule": None})
    assert saved.headers["ETag"] == tag_of(api) != read
    assert send(api, "PATCH", "", read, {"schedule": "daily"}).status_code == 412
    assert send(api, "DELETE", "", read).status_code == 412
    assert api.get()["settings"]["schedule"]["enabled"] is False


def test_a_stale_tag_neither_replaces_nor_adopts_nor_deletes_a_placement(api):
    api.call("PUT", HOME, {"variants": HALVES})
    read = tag_of(api, HOME)
    api.call("PUT", "/placements/other", {})
    saved = send(api, "PUT", HOME, read, {"variants": HALVES, "public": True})
    assert saved.headers["ETag"] == tag_of(api, HOME) != read
    tries = [("PUT", HOME, read, {}), ("POST", f"{HOME}/adopt", read, {"variant": "whyrec"}), ("DELETE", HOME, read)]
    assert [send(api, *each).status_code for each in tries] == [412] * 3
    assert api.http.put(api.root + HOME, json={}, headers={"If-None-Match": "*"}).status_code == 412
    assert api.get(HOME) == saved.json()


def test_what_was_deleted_is_stale_even_if_it_is_made_again(api):
    api.call("PUT", HOME, {})
    of_settings, of_placement = tag_of(api), tag_of(api, HOME)
    api.delete(HOME)
    for tag in (of_placement, "*"):
        assert [send(api, method, HOME, tag, {}).status_code for method in ("PUT", "DELETE")] == [412, 412]
    api.call("PUT", HOME, {})
    assert send(api, "PUT", HOME, of_placement, {}).status_code == 412
    api.delete()
    for method, path in (("PATCH", ""), ("DELETE", ""), ("PUT", HOME), ("DELETE", HOME)):
        assert send(api, method, path, "*", {}).status_code == 412
    api.get(status=404)
    api.configure()
    assert send(api, "PATCH", "", of_settings, {}).status_code == 412


@pytest.mark.parametrize(
    ("path", "first", "second"),
    [
        ("/feeds/main", *({"url": f"https://ann:{secret}@shop.example/feed", "schedule": None} for secret in "ab")),
        ("/sources/shop", *({"kind": "rudderstack", "secret": secret * 20} for secret in "ab")),
    ],
)
def test_a_stale_tag_neither_replaces_nor_deletes_a_feed_or_a_source(api, path, first, second):
    assert send(api, "PUT", path, "*", first).status_code == 412
    api.get(status=404)
    creations = [api.http.put(api.root + path, json=first, headers={"If-None-Match": "*"}) for _ in range(2)]
    assert [reply.status_code for reply in creations] == [200, 412]
    read = creations[0].headers["ETag"]
    if "url" in first:
        api.post(f"{path}/run")
    else:
        delivery = api.http.post(f"{api.root}{path}/events", json={}, headers={"Authorization": f"Bearer {'a' * 20}"})
        assert (delivery.status_code, api.get(path)["deliveries"]) == (200, 1)
    assert tag_of(api, path) == read

    saved = send(api, "PUT", path, read, second).headers["ETag"]
    assert saved == tag_of(api, path) != read
    assert [send(api, method, path, read, first).status_code for method in ("PUT", "DELETE")] == [412, 412]
    assert [send(api, "DELETE", path, saved).status_code for _ in range(2)] == [204, 412]


def test_a_tag_may_be_weak_bare_or_one_of_several_but_not_empty(api):
    api.configure()
    tag = tag_of(api)
    spellings = [f"W/{tag}", tag.strip('"'), f'"other", {tag}', "*", ""]
    assert [send(api, "PATCH", "", each, {}).status_code for each in spellings] == [200, 200, 200, 200, 412]


@pytest.mark.parametrize("path", ["", HOME])
def test_of_saves_from_one_state_on_two_servers_only_one_wins(api, other_app, path):
    api.call("PUT", HOME, {})
    headers = {"If-Match": tag_of(api, path)}
    with other_app() as other, ThreadPoolExecutor(6) as pool:

        def save(number):
            method, body = ("PUT", {"request": {"k": number}}) if path else ("PATCH", {"keep_models": number})
            return (other, api.http)[number % 2].request(method, api.root + path, json=body, headers=headers)

        assert sorted(reply.status_code for reply in pool.map(save, range(1, 7))) == [200] + [412] * 5


def test_a_write_for_one_instance_of_a_dataset_neither_makes_nor_changes_another(api):
    def statuses(instance):
        headers = {"Dataset-Instance": instance}
        replies = [
            api.http.request(method, api.root + path, json=body, headers=headers) for method, path, body in WRITES
        ]
        replies.append(api.http.post(f"{api.root}/imports", content="user_id,item_id\nann,tea\n", headers=headers))
        return {reply.status_code for reply in replies}

    first = api.configure()["instance"]
    assert statuses(first) <= {200, 201, 202, 204}
    api.delete()
    assert statuses(first) == {404}
    api.get(status=404)
    api.like("bob", "jam")
    before = api.get()
    assert statuses(first) == {404}
    assert api.http.delete(api.root, headers={"Dataset-Instance": first}).status_code == 404
    assert api.get() == before
