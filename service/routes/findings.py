"""The route that says what a shop could act on."""

import time
from functools import partial
from typing import Annotated

from anyio import to_thread
from fastapi import Query

from service.findings.findings import findings
from service.findings.replies import Findings
from service.http.dependencies import ExistingDataset, ThisBackend
from service.http.routing import guarded_router
from service.recommender import dispatch

router = guarded_router("Datasets")

Days = Annotated[int, Query(ge=1, le=365, description="The period of `rising`, `never_shown` and `out_of_stock`.")]


@router.get("/findings")
async def get_findings(dataset: ExistingDataset, backend: ThisBackend, days: Days = 7) -> Findings:
    """What is rising, seldom bought, fit for a bundle, never shown, and out of stock but wanted. It needs no model.

    They are counted from the stored events, by product, without ignored users. Interest is any event that still counts
    in an item's favour, so a refunded purchase is none. The first three name only products on sale, and only where
    chance would give such a result under one time in twenty, over all that were tried.

    `rising`: the users grew by half since the period before, beyond any growth of the other products. A new product
    must also be in the period's top tenth. `seldom_bought`: at most half the usual share of viewers ever bought it.
    `never_shown` reads the period's newest 200,000 lists, and needs 100, with three places for each product.
    `out_of_stock` needs five users.

    `bundles`: among the 1,000 products in most baskets, the second is in at least 15% of the first's baskets, and in
    twice as many as by chance. A basket is a user's purchases with one `basket_id`, or else with no pause of over 30
    minutes. With no purchases, events that mean `have` stand in.

    Past three million events, a sample of the users is counted. A count that takes over a second is given again for
    thirty times as long, unless items, settings or ignored users change.
    """
    await to_thread.run_sync(backend.experiments.flush)
    counting = partial(findings, backend.models.of(dataset), dataset, days, time.monotonic())
    return await dispatch.run(counting, dataset.id, None)
