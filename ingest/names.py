"""The column names that are recognised for each field, in order of preference.

These are the words that many systems share. Each file in `layouts/` adds its own to the groups that are named here.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ingest.layouts.known import SYSTEMS
from ingest.options import ReadOptions
from store.domain.batches import OCCASIONAL, SCHEMAS
from store.domain.kinds import Kind
from store.domain.records import TYPED_HEADING


def group(name: str, shared: str = "") -> list[str]:
    """The shared words, and those that the systems have for this group. Theirs come at the `*`, or else last."""
    before, _, after = shared.partition("*")
    return " ".join([before, *(system.names.get(name, "") for system in SYSTEMS), after]).split()


def words(text: str) -> list[str]:
    return text.split()


def _ids(nouns: list[str]) -> list[str]:
    suffixes = words("id uuid guid key no nr number code idx index")
    return [name for noun in nouns for name in (*(noun + suffix for suffix in suffixes), "id" + noun)]


_USERS = words(
    "user customer client member visitor reviewer subscriber shopper listener reader viewer player cust person "
    "borrower patron "
    "kunde kunden benutzer utilisateur usuario cliente 用户"
)
_ITEMS = words(
    "item product movie film book article song track video game recipe course content business place venue "
    "anime listing prod artikel produkt produit producto produto articulo 商品 物品"
)
# Often a feature of the item rather than the item, so they give way to the nouns above.
_RELATED_NOUNS = words(
    "artist album post news show app job hotel restaurant location page document offer variant parent"
)

_ITEM_TITLES = [noun + suffix for suffix in ("title", "name") for noun in _ITEMS]
PRODUCT_NAMES = [*_ITEM_TITLES, *group("product_name", "lineitemname lineitemtitle orderitemname")]
"""Names that can only mean the item's title. A bare `name` or `title` may be the buyer's or a review's."""
_OWN_SKUS = group("sku", "sku skuid productsku itemsku stockcode artikelnummer * skucode")
SKUS = [*_OWN_SKUS, "variantsku", "lineitemsku"]
CHILD_IDS = group("child_item")
PARENT_IDS = group("parent_item")
"""Beside one of `CHILD_IDS`, these name the item."""
HANDLES = group("handle")
"""What the rows of a product's variants share."""
STORE_VIEWS = group("store_view")
"""What sets a translation of a product apart from the product's own row."""
_VISITORS = group("visitor", "distinctid anonymousid")
ANONYMOUS_IDS = [*_VISITORS, *group("device", "visitorid fullvisitorid clientid cookieid deviceid")]
EMAILS = words(
    "customeremail useremail buyeremail email emailaddress customeremailaddress billingemail emailbilling "
    "billingemailaddress contactemail"
)

# Within one tier no name is better than another, so two of them in a file are ambiguous. `columns/matching.py` has
# the exceptions: anonymous ids, SKUs and the last tier of users.
ID_TIERS = {
    "user_id": [
        [*_ids(_USERS), *words("uid kundennummer customeruserid")],
        [*_USERS, *words("username login steamid buyer buyerusername patronbarcode")],
        [*_ids(words("account profile buyer student")), *_VISITORS, "fullvisitorid"],
        [*EMAILS, *words("customername buyername cookieid deviceid sessionid session")],
    ],
    "item_id": [
        [*_ids(_ITEMS), "iid", *CHILD_IDS, *_OWN_SKUS],
        [*_ITEMS, *PARENT_IDS, *words("isbn isbn13 ean upc gtin itembarcode variantsku lineitemsku")],
        _ids(_RELATED_NOUNS),
        [*PRODUCT_NAMES, *words("artist artistname title url itemdescription productdescription")],
    ],
}
RELIABLE_TIERS = 3
"""The last tier is tried only in a file that is known to hold interactions."""

QUANTITIES = group(
    "quantity",
    "quantity qty units orderquantity quantityordered lineitemquantity menge quantite cantidad productqty "
    "itemquantity productquantity * lineitemqty itemqty",
)
ORDER_IDS = [
    *_ids(words("order invoice receipt basket")),
    *group("order", "invoice ordername orderreference orderref * bestellnummer"),
    *_ids(["transaction"]),
]
VISIT_IDS = group("visit", "basketid cartid sessionid visitid * usersession")
UNIT_PRICES = group(
    "unit_price",
    "lineitemprice unitprice productunitprice itemprice productprice * priceperunit priceeach price soldfor "
    "einzelpreis preis prix precio",
)
LINE_TOTALS = group(
    "gross_line_total",
    "revenue itemrevenue productrevenue linerevenue linetotal lineitemtotal * itemtotal netsales lineamount "
    "orderlinetotal producttotalprice netamount",
)
TOTALS = words("total totalprice totalamount amount sales subtotal grosssales")
"""Money that may be the line's or the whole order's."""
GROSS_TOTALS = group("gross_line_total", "itemprice grosssales subtotal")
"""Totals that are known to be before discounts."""
ITEM_LISTS = group(
    "item_list",
    "lineitems items products orderitems orderlines lines * cartitems contents itemids productids skus contentids "
    "productdetails lineitem productitem item product",
)
"""Names of a list of products within an event or an order."""
END_TIMES = group("end_time")
"""Times that are empty until someone has finished with the item."""
EVENT_TIMES = END_TIMES + words(
    "eventtimestamp eventtime occurredat ratedat viewedat clickedat playedat watchedat purchasedat orderedat eventdate "
    "invoicedate orderdate purchasedate transactiondate reviewdate ratingdate saledate paidat watcheddate daterated"
)
"""Times that only an event has. An item has a `created_at` too."""
SALE_TIMES = words(
    "purchasedat orderedat invoicedate orderdate purchasedate saledate ordercreatedat orderpurchasetimestamp "
    "bestelldatum"
)
PAGE_NAMES = words("url title pageid appid location locationid")
"""In a tracker's events, these say where something happened, and not to which item."""
PARENTS = group("parent", "parent parentid parentsku * parentproductid parentitemid productparent")
"""What names the row of a variant's product."""
ITEM_GROUPS = words("itemgroupid producthandle mastersku masterproductid variantof isvariantof")
"""What the variants of a product share, where it has no row of its own."""
CHILDREN = group("children")
"""What lists the variants in their product's row."""
CHILD_ITEMS = [*SKUS, "variantid", "variationid"]
"""Where one of these is the item, a product's id beside it is its parent."""
STOCK_FLAGS = words("instock isinstock availability stockstatus inventorystatus available isavailable")
STATUS_PREFIXES = group("status_prefix")
OWN_RATINGS = group("own_rating", "* yourrating")
"""One person's ratings, where 0 is none."""
GENERIC_TYPES = group("generic_type", "event action custom")
"""What trackers write as the type of every custom event, whose real type is in another field."""
WRAPPERS = group("wrapper", "properties params data payload detail ecommerce event order")
"""Objects that only wrap an event's fields. In any other, such as `device`, a `type` or `name` is not the event's."""
ITEM_FEATURES = group(
    "item_feature", "brand itembrand productbrand vendor category itemcategory productcategory * categories"
)
"""What an order's line may say of its item, beside a title and a price."""

FIELD_NAMES = {
    "type": group(
        "type",
        "eventtype feedbacktype interactiontype actiontype behaviortype behaviourtype type event eventname action "
        "behavior behaviour behaviorname interaction activity * eventaction transactiontype ordertype documenttype",
    ),
    "weight": [
        "weight",
        *QUANTITIES,
        *words(
            "count playcount plays listencount listens clicks views hours hoursplayed playtime "
            "strength eventstrength confidence frequency value trustvalue trust similarity"
        ),
    ],
    "rating": [
        *words("rating ratings ratingvalue userrating bookrating starrating stars overall score bewertung"),
        *OWN_RATINGS,
    ],
    "timestamp": group(
        "timestamp",
        "timestamp eventtimestamp eventtime datetime unixtime unixtimestamp unixreviewtime epoch ts timestampms "
        "occurredat ratedat viewedat clickedat playedat watchedat purchasedat orderedat createdat eventdate "
        "invoicedate orderdate purchasedate transactiondate reviewdate ratingdate tdat date time created sentat "
        "datum zeitstempel fecha 时间 * receivedat datecreated createddate ordercreatedat orderpurchasetimestamp "
        f"placedat saledate bestelldatum paidat paiddate datepaid watcheddate daterated {' '.join(END_TIMES)} "
        "dateadded",
    ),
    "title": ["title", *_ITEM_TITLES, *group("title", "name displayname artistname titel titre titulo")],
    "basket_id": ["basketid"],
    "revenue": ["revenue"],
    "recommendation_id": ["recommendationid"],
    "own_only": ["ownonly"],
    "query": words("query searchquery searchterm searchterms searchphrase searchstring searchtext searchkeyword"),
    "hidden": ["hidden", "ishidden"],
    "available": [],
    "parent_id": ["parentid"],
    "available_from": words("availablefrom listedfrom publishfrom visiblefrom"),
    "available_until": words("availableuntil availableto listeduntil publishuntil visibleuntil"),
    "described": [],
    "ignored": [],
    "features": ["features"],
}
ID_FIELDS = ("user_id", "item_id", "source", "target")

_ROLES = {
    # Of any event.
    "event_id": "eventid insertid messageid eventuuid",
    "zone": "timezone tz timezonename timezoneid utcoffset zeitzone fuseauhoraire zonahoraria",
    "currency": "currency currencycode ordercurrency ordercurrencycode currencyiso wahrung devise moneda",
    # Of an order's line.
    "line_kind": "linetype lineitemtype orderitemtype itemtype",
    "line_status": "itemstatus linestatus lineitemstatus orderitemstatus",
    "line_discount": "lineitemdiscount linediscount itemdiscount itempromotiondiscount",
    "discount_rate": "discountpercent discountpercentage discountpct discountrate",
    "line_refund": "linerefund itemrefund lineitemrefund orderlinetotalrefunded",
    "returned_quantity": (
        "quantityrefunded refundedquantity qtyrefunded refundedqty quantityreturned returnedquantity qtyreturned "
        "returnedqty productrefundedquantity"
    ),
    "kept_quantity": "",
    "parent_line": "",
    # Of a line or of its order, as the values show.
    "discount": "discount discountamount discounts discountvalue rabatt remise descuento",
    "refund": "refundedamount refundamount amountrefunded refund refunded refunds",
    # Of a whole order. A total discount includes those of its lines, and the net is what they all leave.
    "order_discount": "orderdiscount orderdiscountamount cartdiscount cartdiscountamount coupondiscount",
    "total_discount": "totaldiscount totaldiscounts discounttotal totaldiscountamount",
    "order_net": "",
    "order_refund": "orderrefundamount orderrefund totalrefunded refundedtotal refundtotal totalrefund",
    "order_total": "ordertotal ordertotalamount ordertotalinctax grandtotal total totalprice",
    "shipping": "shipping shippingtotal shippingamount shippingcost ordershipping shippingcostinctax",
    "owed": "",
    "payment_status": "financialstatus paymentstatus paymentstate zahlungsstatus",
    "order_status": "orderstatus status orderstate * bestellstatus statut estado",
    "void": (
        "cancelledat canceledat cancelleddate canceldate voidedat cancelled canceled iscancelled iscanceled void "
        "voided isrefunded"
    ),
    "returned": "returned isreturned",
    "paid_at": "",
    # Of an item.
    "other_title": (
        "product item produkt produit producto artikel bezeichnung designation productdescription itemdescription "
        "description beschreibung descripcion"
    ),
    "item_price": (
        "price variantprice regularprice unitprice productprice itemprice sellingprice salesprice retailprice "
        "listprice baseprice defaultprice preis prix precio prezzo prijs"
    ),
    "listed": (
        "status productstatus itemstatus * active isactive enabled isenabled published ispublished visible isvisible "
        "productvisible visibility catalogvisibility availableforsale availablefororder forsale purchasable "
        "allowpurchases canbesold aktiv actif activo"
    ),
    "withdrawn": (
        "discontinued isdiscontinued archived isarchived disabled isdisabled inactive deleted isdeleted draft isdraft "
        "outofstock isoutofstock soldout issoldout unavailable"
    ),
    "stock": (
        f"{' '.join(STOCK_FLAGS)} stock stockquantity stockqty stocklevel currentstock currentstocklevel inventory "
        "inventoryquantity inventoryqty inventorylevel totalinventory quantityavailable availablequantity "
        "qtyavailable unitsinstock quantityinstock quantityonhand onhand bestand lagerbestand quantity qty"
    ),
    "tracked": "trackinventory inventorytracking managestock trackquantity trackstock",
    "backorders": "backorders backordersallowed allowbackorders inventorypolicy",
    # Of a user.
    "ignored": "ignored isignored isstaff staff isbot bot isrobot isinternal istest istestuser",
}
ROLES = {role: group(role, shared) for role, shared in _ROLES.items()}
"""The columns that are no field as they stand, but say something of one."""

_ENDPOINTS = [
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("source", "destination"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("fromnode", "tonode"),
]


def _pairs(noun: str, others: str) -> list[tuple[str, str]]:
    numbered = [(noun + first, noun + second) for first, second in ("12", "ab", ("id1", "id2"), ("ida", "idb"))]
    directed = [(first + noun, second + noun) for first, second in _ENDPOINTS[:3]]
    return [*numbered, *directed, *((noun, other) for other in others.split())]


_EDGE_PAIRS: dict[Kind | None, list[tuple[str, str]]] = {
    Kind.USER_EDGES: [
        *_pairs("user", "friend frienduser follower followee follows following otheruser"),
        ("follower", "followee"),
        ("follower", "followed"),
        ("follower", "following"),
        ("trustor", "trustee"),
        ("truster", "trustee"),
    ],
    Kind.ITEM_EDGES: [
        *_pairs("item", "relateditem similaritem otheritem related"),
        *_pairs("product", "relatedproduct similarproduct related"),
    ],
    None: _ENDPOINTS,
}
EVENT_COLUMNS = [*ORDER_IDS, *words("eventtype event eventname feedbacktype transaction")]

_FILE_WORDS = {
    Kind.ITEM_EDGES: "itemedges",
    Kind.USER_EDGES: "useredges trust friends friendships follows",
    Kind.INTERACTIONS: (
        "interactions ratings events orders purchases transactions clicks feedback plays holdout orderitems "
        "orderproducts orderlines lineitems"
    ),
    Kind.USERS: "users customers members",
    Kind.ITEMS: "items products movies books articles artists catalog catalogue itemmeta",
}
_RELIABLE_IDS = frozenset(name for tiers in ID_TIERS.values() for name in (*tiers[0], *tiers[2]))
_KNOWN = frozenset(["id"]).union(*FIELD_NAMES.values(), *ID_TIERS["user_id"], *ID_TIERS["item_id"])


def normalize_name(name: str) -> str:
    """Reduce `userId`, `USER_ID`, `User ID` and RecBole's `user_id:token` to `userid`."""
    letters = unicodedata.normalize("NFKD", TYPED_HEADING.sub("", name[:300]))
    return "".join(filter(str.isalnum, letters)).casefold()


class Endpoints(NamedTuple):
    """The two columns that hold the ends of an edge, and the kind of edge if their names say it."""

    kind: Kind | None
    source: int
    target: int


def edge_endpoints(names: Sequence[str]) -> Endpoints | None:
    """Find two columns that are named as the ends of an edge."""
    bare = [normalize_name(name).removesuffix("id") for name in names]
    for kind, pairs in _EDGE_PAIRS.items():
        for first, second in pairs:
            if first in bare and second in bare:
                return Endpoints(kind, bare.index(first), bare.index(second))
    return None


def is_export(names: Sequence[str]) -> bool:
    """Whether these are the columns of one of whyrec's own exports."""
    # An export has both of these or neither.
    if ("basket_id" in names) != ("revenue" in names):
        return False
    absent = OCCASIONAL.difference(names)
    return any(list(names) == [name for name in schema.names if name not in absent] for schema in SCHEMAS.values())


def header_score(row: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like column names: 1 for a known word, and 3 for a name that no value would have."""
    if is_export(row):
        return 100
    given = {*options.ignore, *(choice.partition("=")[2] for choice in options.columns)}
    named = {normalize_name(name) for name in given if name and not name.isdecimal()} - {""}
    cells = set(map(normalize_name, row))
    known = len(cells & _KNOWN)
    return 3 * len(cells & (_RELIABLE_IDS | named)) + known + (known > 1) + 3 * (edge_endpoints(row) is not None)


def kind_in_file_name(name: str) -> Kind | None:
    """The kind that a name such as `ratings_2024.csv` suggests."""
    parts = re.findall(r"[a-z]+", name.partition(".")[0].lower())
    found = {*parts, *map(str.__add__, parts, parts[1:])}
    return next((kind for kind, known in _FILE_WORDS.items() if found & set(known.split())), None)
