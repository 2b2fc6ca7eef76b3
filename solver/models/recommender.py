"""A trained model as a recommender: it turns a user's state into a scorer, with one term from each signal."""

from solver.models.factor_model import FoldedInUser
from solver.models.registry import signal_classes
from solver.models.signals import TermInputs, TrainedModel, folded_items
from solver.scoring.query import Neighbours, UserState
from solver.scoring.scorer import Scorer
from solver.scoring.vectors import ItemVectors


class Recommender:
    """A trained model with the signals of `solver.models.registry`."""

    def __init__(self, trained: TrainedModel) -> None:
        self.trained = trained
        self.signals = [signal(trained) for signal in signal_classes()]

    def scorer(self, vectors: ItemVectors, user: UserState) -> Scorer:
        """Return the scorer for one user."""
        inputs = TermInputs(vectors, user, self.fold_in(vectors, user))
        return Scorer(vectors, [term for signal in self.signals if (term := signal.term(inputs)) is not None])

    def fold_in(self, vectors: ItemVectors, user: UserState) -> FoldedInUser | None:
        """Solve the user's vector from their present history, friends and features."""
        model = self.trained.factor_model
        used = folded_items(model, user.feedback)
        items = user.feedback.items[used]
        values = user.feedback.weights if model.rating_range is None else user.feedback.ratings
        history = Neighbours(vectors.take(items), vectors.model_rows(items), values[used])
        return model.solve_user(history, user.friends, user.features)
