"""What may be listed at one moment: not an item out of season, nor an id that a nearly whole catalogue lacks."""

from dataclasses import replace

import numpy as np

from service.models.bound_model import BoundModel
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.numerics.arrays import Mask
from store.domain.products import is_nearly_whole


def as_listed(catalogue: Catalogue, model: BoundModel, time: float) -> Catalogue:
    """Return the catalogue with the items that may be listed at a time, in epoch seconds."""
    lacks_strays = catalogue.has_undescribed and model.memo.get("is nearly whole", lambda: _is_nearly_whole(model))
    if not (lacks_strays or catalogue.seasons):
        return catalogue

    def marks() -> tuple[Mask, Mask]:
        spend(len(catalogue) / 50)
        offered = catalogue.offered & ~catalogue.products.below(catalogue.seasons.out_of_season(time, len(catalogue)))
        if lacks_strays:
            offered &= catalogue.in_catalogue
        return offered, catalogue.products.with_any(offered)

    memo = catalogue.memo._replace(version=(catalogue.memo.version, lacks_strays, catalogue.seasons.period(time)))
    offered, listed = memo.get("as listed", marks)
    return replace(catalogue, offered=offered, listed=listed, memo=memo)


def _is_nearly_whole(model: BoundModel) -> bool:
    """It goes by the users that the model counted, so a flood of new ids cannot tip it before the next training."""
    catalogue = model.catalogue
    spend(len(catalogue) / 50)
    sold = np.flatnonzero(catalogue.exists & (model.counts > 0))
    is_described = catalogue.products.with_any(catalogue.named & catalogue.has_text)
    return is_nearly_whole(is_described[sold], catalogue.listed[sold], model.counts[sold])
