"""The circulation logs of libraries: Koha's `statistics` table, and any other that names a patron or a loan."""

from ingest.layouts.system import System

_TYPES: dict[str, str | None] = {
    **dict.fromkeys(["checkout", "checkedout", "charge", "onsitecheckout"], "loan"),
    **dict.fromkeys(["checkin", "checkedin", "discharge"], "return"),
    **dict.fromkeys(["payment", "writeoff", "fine", "itemlost", "itemfound", "lost", "transfer"], None),
}

KOHA = System(
    marks=["borrowernumber", "borrowernumber itemnumber", "borrowernumber biblionumber"],
    # An `itemnumber` is one copy of a `biblionumber`, and `value` is the money of a fee.
    columns={"item_id": "biblionumber itemnumber", "weight": "", "timestamp": "datetime issuedate timestamp"},
    types=_TYPES,
    usual_type="loan",
    forgets_users=True,
)

OTHERS = System(
    marks=[
        *("patronid", "patron", "patronbarcode", "borrowerid", "borrower"),
        *("borrowdate", "loandate", "duedate returndate", "duedate bookid"),
    ],
    types=_TYPES,
    usual_type="loan",
)
