"""Telling the kind of a file and the field of each column."""

import pytest

from ingest.report import FileError
from store.domain.kinds import Kind


def fields(table):
    return [column.field for column in table.columns]


@pytest.mark.parametrize(
    ("content", "kind", "expected"),
    [
        ("userId,movieId,rating,timestamp\n1,2,3,4", "interactions", "user_id item_id rating timestamp"),
        ("USER_ID,ITEM_ID,EVENT_TYPE,EVENT_VALUE\n1,2,a,4", "interactions", "user_id item_id type -"),
        ("Customer ID;SKU;Qty;Order Date\n1;2;3;2024-01-02", "interactions", "user_id item_id weight timestamp"),
        ("User-ID;ISBN;Book-Rating\n1;2;3", "interactions", "user_id item_id rating"),
        ("userID\tartistID\tweight\n1\t2\t3", "interactions", "user_id item_id weight"),
        (
            "timestamp,visitorid,event,itemid,transactionid\n1,2,a,4,",
            "interactions",
            "timestamp user_id type item_id basket_id",
        ),
        ("user_id:token\titem_id:token\trating:float\n1\t2\t3", "interactions", "user_id item_id rating"),
        ("session_id,user,artist_id,track_id\n1,2,3,4", "interactions", "basket_id user_id - item_id"),
        ("user,title,rating\n1,Heat,3", "interactions", "user_id item_id rating"),
        (
            "feedback_type,user_id,item_id,time_stamp\nstar,1,2,2020-01-01 01:01:01 +0000 UTC",
            "interactions",
            "type user_id item_id timestamp",
        ),
        (
            '{"FeedbackType":"star","UserId":"1","ItemId":"2","Value":0,"Comment":""}',
            "interactions",
            "type user_id item_id - -",
        ),
        ('{"user":{"id":1},"data":{"sku":{"$oid":"2"}}}', "interactions", "user_id item_id"),
        (
            "item_id,is_hidden,categories,labels\n1,false,a|b,c",
            "items",
            "item_id hidden features.categories features.labels",
        ),
        ("item_id,sku,name,weight\n1,2,a,4", "items", "item_id features.sku title features.weight"),
        ("id,title,artist_id\n1,a,3", "items", "item_id title features.artist_id"),
        ("CustomerID,name,title\n1,a,Dr", "users", "user_id features.name features.title"),
        ("userID\tfriendID\n1\t2", "user-edges", "source target"),
        ("item_id,related_item_id,similarity\n1,2,0.5", "item-edges", "source target weight"),
    ],
)
def test_usual_names_are_recognised(files, content, kind, expected):
    table = files.open(content)
    assert (table.kind, [field or "-" for field in fields(table)]) == (kind, expected.split())
    assert len(files.records(table)) == 1


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 2 3.5\n2 3 4", "user_id item_id rating"),
        ("1::2::5::978300760", "user_id item_id rating timestamp"),
        ("u1,i1,2024-01-02 10:00,250", "user_id item_id timestamp weight"),
        ('1,"Half Life",purchase,1.0,0\n1,"Half Life",play,7.3,0', "user_id item_id type weight -"),
        ("ann,tea,\nbob,tea,4\ncat,jam,5", "user_id item_id rating"),
        ("user1,item1\nuser2,item1", "user_id item_id"),
        ("ann,movie\nann,book\nbob,book", "user_id item_id"),
        ("# ratings of March\n# user item\n1 2\n3 4\n5 6", None),
    ],
)
def test_fields_are_told_by_position_and_content_when_there_is_no_header(files, content, expected):
    table = files.open(content, kind=Kind.INTERACTIONS)
    assert [field or "-" for field in fields(table)] == (expected or "user_id item_id").split()
    assert len(files.records(table)) == sum(line[0] != "#" for line in content.splitlines())


def test_edges_between_numbered_users_are_not_taken_for_a_header(files):
    assert len(files.read("user1,user2\nuser1,user3\n", kind=Kind.USER_EDGES)) == 2


def test_columns_with_no_header_can_be_named_by_position(files):
    records = files.read("1::Heat (1995)::Action|Crime\n", kind=Kind.ITEMS, columns=["features.genres=3"])
    assert records == [{"item_id": "1", "title": "Heat (1995)", "features": {"genres": ["Action", "Crime"]}}]


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (
            "user_id,customer_id,item_id\n1,2,3",
            "user: user_id, customer_id.*--column user_id=user_id",
            {"columns": ["user_id=customer_id"]},
        ),
        (
            "InvoiceNo,StockCode,Diner\n1,2,3",
            "no user column among InvoiceNo, StockCode, Diner. Name it with --column user_id=Diner",
            {"columns": ["user_id=diner"]},
        ),
        ("who,item_id\n" + "a,1\nb,1\n" * 9, "no user column", {"columns": ["user_id=who"]}),
        ("user_id,Which,type,rating,timestamp\na,b,buy,4,1", "no item column", {"columns": ["item_id=Which"]}),
        ("item_id,released\na,01/02/2024", "in released is ambiguous.*--date-order", {"as_text": ["released"]}),
        ("who,what\na1,b2", "among who, what.*--column", {"columns": ["user_id=who", "item_id=what"]}),
        ("source,target\n1,2", "--kind user-edges or --kind item-edges", {"kind": Kind.ITEM_EDGES}),
        ("1 2 3\n4 5 6", "no header.*--kind", {"kind": Kind.INTERACTIONS}),
        ("item_id,a,a\n1,2,3", "two columns are called 'a'", {"ignore": ["3"]}),
    ],
)
def test_an_ambiguity_names_its_cause_and_the_option_that_settles_it(files, content, message, remedy):
    with pytest.raises(FileError, match=message) as refusal:
        files.read(content)
    assert refusal.value.columns[0].samples
    assert files.read(content, **remedy)


def test_options_are_spelt_as_the_caller_types_them(files):
    with pytest.raises(FileError, match="Give kind=user-edges or kind=item-edges"):
        files.read("source,target\n1,2", in_query=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["user_id"]}, "not FIELD=NAME"),
        ({"columns": ["usr=a"]}, "not FIELD=NAME"),
        ({"columns": ["user_id=nope"]}, "no column 'nope' among user_id, item_id"),
        ({"columns": ["hidden=item_id"], "kind": Kind.INTERACTIONS}, "interactions have no field 'hidden'"),
        ({"ignore": ["9"]}, "no column '9'"),
        ({"encoding": "zip"}, "not an encoding"),
        ({"encoding": "idna"}, "not an encoding"),
        ({"separator": '"'}, "cannot be a separator"),
    ],
)
def test_a_wrong_option_is_refused(files, options, message):
    with pytest.raises(FileError, match=message):
        files.read("user_id,item_id\n1,2", **options)


def test_a_column_can_be_ignored_or_kept_as_text(files):
    assert files.read("user,item,rating\n1,2,good", ignore=["rating"]) == [{"user_id": "1", "item_id": "2"}]
    assert files.read("user,item,rating\n1,2,good", columns=["rating="]) == [{"user_id": "1", "item_id": "2"}]
    assert files.column("features", "item_id,size,url\n1,38,x", ignore=["url"], as_text=["size"]) == [{"size": "38"}]


def test_the_header_and_the_separator_can_be_stated(files):
    assert files.read("who~what\nann~tea", kind=Kind.USER_EDGES, separator="~", header=True) == [
        {"source": "ann", "target": "tea"}
    ]
    assert files.read("user,item", kind=Kind.INTERACTIONS, header=False) == [{"user_id": "user", "item_id": "item"}]


def test_the_file_name_tells_what_the_columns_do_not(files):
    assert files.open("source,target\n1,2", "item_edges.csv").kind is Kind.ITEM_EDGES
    assert files.open("id,age\n1,2", "Customers 2024.csv").kind is Kind.USERS
    assert files.open("user_id,item_id\n1,2", "user_items.csv").kind is Kind.INTERACTIONS
