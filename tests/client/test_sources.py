"""The client's methods for sources."""


def test_source_is_put_read_listed_and_deleted(client):
    source = client.put_source("shop", "shopify", "a-secret-of-some-length")
    assert (source.name, source.kind, source.deliveries, source.recent) == ("shop", "shopify", 0, [])
    assert client.list_sources() == [client.get_source("shop")] == [source]
    client.delete_source("shop")
    assert client.list_sources() == []
