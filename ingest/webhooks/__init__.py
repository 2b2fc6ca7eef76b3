"""Webhooks from shops and trackers, which come twice, late and out of order.

`receiving` is the way in, and takes a delivery through these modules in turn:

    senders, signatures                 who may send, and how they prove it
    shopify, woocommerce, segment       each sender's topics, as `changes`
    memory, orders, products            what is left of those once earlier deliveries are taken into account
    rows                                the sender's export, and so `ingest.reader`, for what its fields mean
    purchases, item_details             what has to be compared with the dataset, under its locks
"""
