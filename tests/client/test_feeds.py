"""Feeds through the client, with the server's own worker."""

from tests.support.feeds import FeedServer, Reply
from tests.support.servers import wait_until


def test_a_feed_is_set_run_and_deleted(client):
    with FeedServer().start() as site:
        site.replies["/feed"] = Reply(b"id,title,price\nmug,Mug,9.50 USD\n")
        feed = client.put_feed("main", f"http://127.0.0.1:{site.server_port}/feed", None, {"ignore": ["price"]})
        assert (feed.status, feed.options, client.list_feeds()) == ("new", {"ignore": ["price"]}, [feed])
        client.run_feed("main", force=True)
        report = wait_until(lambda: client.get_feed("main").report, what="the worker")
    assert report.preview == [{"item_id": "mug", "title": "Mug"}]
    assert [item.item_id for item in client.recommend("new").items] == ["mug"]
    client.delete_feed("main")
    assert client.list_feeds() == []
