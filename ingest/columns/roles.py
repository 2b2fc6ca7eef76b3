"""The names of the columns that are no field as they stand, but say something of one. A `System` may name others."""

from ingest.names import STOCK_FLAGS, words

ROLES = {
    # Of any event.
    "event_id": words("eventid insertid messageid eventuuid"),
    "zone": words("timezone tz timezonename timezoneid utcoffset zeitzone fuseauhoraire zonahoraria"),
    "currency": words("currency currencycode ordercurrency ordercurrencycode currencyiso wahrung devise moneda"),
    # Of an order's line.
    "line_kind": words("linetype lineitemtype orderitemtype itemtype"),
    "line_status": words("itemstatus linestatus lineitemstatus orderitemstatus"),
    "line_discount": words("lineitemdiscount linediscount itemdiscount itempromotiondiscount"),
    "discount_rate": words("discountpercent discountpercentage discountpct discountrate"),
    "line_refund": words("linerefund itemrefund lineitemrefund orderlinetotalrefunded"),
    "returned_quantity": words(
        "quantityrefunded refundedquantity qtyrefunded refundedqty quantityreturned returnedquantity qtyreturned "
        "returnedqty productrefundedquantity"
    ),
    "kept_quantity": [],
    "parent_line": [],
    # Of a line or of its order, as the values show.
    "discount": words("discount discountamount discounts discountvalue rabatt remise descuento"),
    "refund": words("refundedamount refundamount amountrefunded refund refunded refunds"),
    # Of a whole order. A total discount includes those of its lines, and the net is what they all leave.
    "order_discount": words("orderdiscount orderdiscountamount cartdiscount cartdiscountamount coupondiscount"),
    "total_discount": words("totaldiscount totaldiscounts discounttotal totaldiscountamount"),
    "order_net": [],
    "order_refund": words("orderrefundamount orderrefund totalrefunded refundedtotal refundtotal totalrefund"),
    "order_total": words("ordertotal ordertotalamount ordertotalinctax grandtotal total totalprice"),
    "shipping": words("shipping shippingtotal shippingamount shippingcost ordershipping shippingcostinctax"),
    "owed": [],
    "payment_status": words("financialstatus paymentstatus paymentstate zahlungsstatus"),
    "order_status": words("orderstatus status orderstate poststatus bestellstatus statut estado"),
    "void": words(
        "cancelledat canceledat cancelleddate canceldate voidedat cancelled canceled iscancelled iscanceled void "
        "voided isrefunded"
    ),
    "returned": words("returned isreturned"),
    "paid_at": [],
    # Of an item.
    "other_title": words(
        "product item produkt produit producto artikel bezeichnung designation productdescription itemdescription "
        "description beschreibung descripcion"
    ),
    "item_price": words(
        "price variantprice regularprice unitprice productprice itemprice sellingprice salesprice retailprice "
        "listprice baseprice defaultprice preis prix precio prezzo prijs"
    ),
    "listed": words(
        "status productstatus itemstatus poststatus active isactive enabled isenabled published ispublished visible "
        "isvisible productvisible visibility catalogvisibility availableforsale availablefororder forsale purchasable "
        "allowpurchases canbesold aktiv actif activo"
    ),
    "withdrawn": words(
        "discontinued isdiscontinued archived isarchived disabled isdisabled inactive deleted isdeleted draft isdraft "
        "outofstock isoutofstock soldout issoldout unavailable"
    ),
    "stock": [
        *STOCK_FLAGS,
        *words(
            "stock stockquantity stockqty stocklevel currentstock currentstocklevel inventory inventoryquantity "
            "inventoryqty inventorylevel totalinventory quantityavailable availablequantity qtyavailable unitsinstock "
            "quantityinstock quantityonhand onhand bestand lagerbestand quantity qty"
        ),
    ],
    "tracked": words("trackinventory inventorytracking managestock trackquantity trackstock"),
    "backorders": words("backorders backordersallowed allowbackorders inventorypolicy"),
    # Of a user.
    "ignored": words("ignored isignored isstaff staff isbot bot isrobot isinternal istest istestuser"),
}
