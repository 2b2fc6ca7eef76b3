"""Google's and Meta's catalogues, as text, RSS and Atom."""

import gzip
from datetime import UTC, datetime
from pathlib import Path

import pytest

from ingest.report import FileError
from store.domain.records import to_micros

CASE = Path(__file__).parent / "cases/merchant-feed"
RSS = (CASE / "feed.xml").read_text()
ATOM = """<feed xmlns="http://www.w3.org/2005/Atom" xmlns:g="http://base.google.com/ns/1.0">
<title>Shop</title><link rel="self" href="https://example.com/feed"/>
<entry>
  <g:id>007</g:id><id>urn:entry:1</id><title>Tea &amp; cup</title><updated>2025-03-01T00:00:00Z</updated>
  <summary><![CDATA[<b>Hot</b>]]></summary>
  <link href="https://example.com/7"/><link rel="edit" href="https://example.com/edit"/>
  <g:image_link>a.jpg</g:image_link><g:availability>preorder</g:availability>
  <g:additional_image_link>b.jpg</g:additional_image_link><g:additional_image_link>c.jpg</g:additional_image_link>
  <g:shipping>
    <g:country>US</g:country> <g:price>4 USD</g:price>
  </g:shipping>
  <g:availability_date>2999-01-01</g:availability_date><g:expiration_date>2030-02-24T00:30-0800</g:expiration_date>
</entry></feed>"""
META = """# Required | A unique id,# Required | The title,# Required,,,,,,,
id,title,description,link,image_link,availability,additional_image_link,shipping,availability_date,expiration_date
007,Tea & cup,<b>Hot</b>,https://example.com/7,a.jpg,preorder,"b.jpg,c.jpg",US:4 USD,2999-01-01,2030-02-24T00:30-0800
"""


@pytest.mark.parametrize(
    "content",
    [RSS, "\ufeff\n" + RSS, RSS.replace("UTF-8", "UTF-16").encode("utf-16"), gzip.compress(RSS.encode())],
    ids=["plain", "after a blank line", "utf-16", "gzip"],
)
def test_a_feed_reads_alike_as_text_and_as_rss(files, monkeypatch, content):
    monkeypatch.setattr("ingest.formats.xml_feed.BLOCK_CHARACTERS", 700)
    items = files.read(content)
    assert items == files.read((CASE / "feed.tsv").read_bytes())
    assert [item.get("parent_id") for item in items] == ["MUG", "MUG", "MUG", None, None]


def test_atom_reads_like_metas_template_and_a_preorder_is_for_sale(files):
    (item,) = files.read(ATOM)
    assert [item] == files.read(META)
    assert (item["item_id"], item["available"], "available_from" in item) == ("007", True, False)
    assert item["available_until"] == to_micros(datetime(2030, 2, 24, 8, 30, tzinfo=UTC))
    assert item["features"]["additional_image_link"] == ["b.jpg", "c.jpg"]


def test_the_declared_encoding_is_used(files):
    content = RSS.replace("UTF-8", "ISO-8859-2").replace("Linen apron", "Śliniak").encode("iso-8859-2")
    assert files.column("title", content)[3] == "Śliniak"


def test_a_sale_price_holds_only_during_its_sale(files):
    today = f"{datetime.now(UTC):%Y-%m-%d}"
    periods = ["", f"{today}/{today}", "2020-01-01/2020-01-02", "2999-01-01T08:00-0500/2999-02-01T08:00-0500", "soon"]
    rows = (f"{number}\tA\t5.00 USD\t{period}\n" for number, period in enumerate(periods))
    table = files.open("id\ttitle\tsale_price\tsale_price_effective_date\n" + "".join(rows))
    assert [item["features"].get("sale_price") for item in files.records(table)] == [5, 5, None, None, None]
    assert table.layout.stale_at == datetime.fromisoformat(f"{today}T00:00Z").timestamp() + 86_400
    assert [warning[:9] for warning in table.warnings() if "left out" in warning] == ["In 2 rows", "In 1 row,"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE rss [<!ENTITY a "b">]><rss><item><id>&a;</id></item></rss>', "declares entities"),
        ('<!DOCTYPE rss [<!ENTITY a SYSTEM "upload">]><rss><item><id>&a;</id></item></rss>', "declares entities"),
        ('<!DOCTYPE rss SYSTEM "upload"><rss><item><id>a&b;</id></item></rss>', "line 1: the XML cannot be read"),
        (RSS.replace("&amp;", "&nbsp;"), "line 53: the XML cannot be read: undefined entity"),
        (RSS[: RSS.rindex("<item>")], "cut short"),
        ("<rss><channel><title>Shop</title></channel></rss>", "no items"),
        ("<?xml version='1.0'?><orders/>", "neither an RSS nor an Atom feed"),
        ("\n<!DOCTYPE html><html>Sign in", "a web page"),
        ("<rss>" + "<a>" * 20, "16 deep"),
    ],
    ids=range(9),
)
def test_xml_that_is_no_sound_feed_is_refused(files, content, cause):
    with pytest.raises(FileError, match=cause):
        files.read(content)
