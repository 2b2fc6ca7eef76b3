"""The models and the signals, by name. A class is imported only when it is needed, since that loads its kernels."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from solver.models.completion.params import CompletionParams
from solver.models.grals.params import GralsParams
from solver.models.omic.params import OmicParams
from solver.models.one_class.params import OneClassParams
from solver.models.params import JobParams

if TYPE_CHECKING:
    from solver.models.factor_model import FactorModel
    from solver.models.signals import Signal

DEFAULT = "one-class"
COMPLETION = "joint-completion"

PARAMS: dict[str, type[JobParams]] = {
    DEFAULT: OneClassParams,
    "omic": OmicParams,
    "grals": GralsParams,
    COMPLETION: CompletionParams,
}

# Snapshots store these keys, so none may change. A class is imported when a snapshot needs it.
_CLASSES = {
    "one-class": "solver.models.one_class.model:OneClassModel",
    "multi-label": "solver.models.multilabel.model:MultiLabelModel",
    "omic": "solver.models.omic.model:OmicModel",
    "grals": "solver.models.grals.model:GralsModel",
}

SIGNALS: "list[str | type[Signal]]" = [
    "solver.models.taste:TasteSignal",
    "solver.models.sequence:SequenceSignal",
    "solver.models.sequence:LiveSequenceSignal",
    "solver.models.recurrent.signal:RecurrentSignal",
    "solver.models.trend:TrendSignal",
    "solver.models.openings:OpeningsSignal",
    "solver.models.trend:PopularitySignal",
    "solver.models.repeat:RepeatSignal",
    "solver.models.text:WordsSignal",
    "solver.models.text:EmbeddingsSignal",
    "solver.models.sales:SalesSignal",
    "solver.models.intent:IntentSignal",
]
"""Each adds one term to every score."""


def signal_classes() -> "list[type[Signal]]":
    return [resolve_name(signal) if isinstance(signal, str) else signal for signal in SIGNALS]


def kind_of(model: "FactorModel") -> str:
    kinds = {path: kind for kind, path in _CLASSES.items()}
    return kinds[f"{type(model).__module__}:{type(model).__name__}"]


def class_of(kind: str) -> "type[FactorModel]":
    return resolve_name(_CLASSES[kind])
