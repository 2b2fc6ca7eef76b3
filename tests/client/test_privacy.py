"""One person's data, the audit log and conditional saves, through the client."""

import json

import pytest

from whyrec.client import ClientError


def test_a_persons_data_is_read_and_saved_and_both_are_audited(client, tmp_path):
    client.add_interactions([{"user_id": "ann", "item_id": "tea"}])
    assert [event.item_id for event in client.get_user_data("ann").interactions] == ["tea"]
    client.export_user_data("ann", tmp_path / "ann.json")
    assert json.loads((tmp_path / "ann.json").read_text())["user"]["user_id"] == "ann"
    assert [entry.target for entry in client.list_audit() if entry.action == "data.export"] == ["user-data"] * 2


def test_a_tag_is_good_for_one_save(client):
    client.put_placement("home", if_none_match="*")
    of_settings, of_placement = client.get_etag(), client.get_etag("home")
    feed = "https://shop.example/feed.csv"
    client.put_feed("main", feed, None, if_none_match="*")
    client.put_source("shop", "segment", "a" * 20, if_none_match="*")
    of_feed, of_source = client.get_etag(feed="main"), client.get_etag(source="shop")
    for save in (
        lambda: client.put_feed("main", f"{feed}.gz", None, if_match=of_feed),
        lambda: client.delete_source("shop", if_match=of_source),
        lambda: client.change_settings(min_rating=3, if_match=of_settings),
        lambda: client.put_placement("home", {"k": 3}, if_match=of_placement),
    ):
        save()
        with pytest.raises(ClientError) as refused:
            save()
        assert refused.value.status == 412
