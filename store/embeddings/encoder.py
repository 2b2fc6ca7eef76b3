"""A sentence model in ONNX, which turns texts into vectors of length one."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import orjson

from solver.numerics.arrays import Matrix, Vector
from solver.numerics.threads import available_threads
from store.domain.errors import InvalidError
from store.embeddings.model_files import POOLING, PROMPTS, TOKENIZER, folder_of, graph_in

MAX_TOKENS = 96
_TEXTS_AT_ONCE = 16
_POOLED = "sentence_embedding"
_E5 = re.compile(r"(?:^|[/_-])e5[_-]")
"""These models were trained with the prefixes below, which their files do not state."""
_E5_PROMPTS = {"query": "query: ", "passage": "passage: "}
_PROBES = {
    "rucksack": "Waterproof hiking backpack with rain cover",
    "crockery": "Set of six porcelain dinner plates",
    "spectacles": "Reading glasses with metal frame",
    "pushchair": "Folding baby stroller",
    "footwear for jogging": "Lightweight running shoes",
    "something to cut grass": "Cordless lawn mower",
    "puppy snacks": "Chicken treats for dogs",
    "detective story": "A crime novel of murder and mystery",
}
"""Queries, each with a title that answers it in other words. They show what a model's cosines mean."""

_loaded: WeakValueDictionary[str, "Encoder"] = WeakValueDictionary()
_locks: dict[str, Lock] = {}


class Encoder:
    """Threads may share it."""

    def __init__(self, name: str, folder: Path) -> None:
        # Its official builds would otherwise report to their maker.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime
        from tokenizers import Padding, Tokenizer, Truncation

        graph = graph_in(folder)
        assert graph
        self.name = name
        self.size = sum(file.stat().st_size for file in graph.parent.glob(f"{graph.name}*"))
        """About the bytes that it takes."""
        tokenizer = Tokenizer.from_file(str(folder / TOKENIZER))
        tokenizer.truncation = Truncation(max_length=MAX_TOKENS)
        tokenizer.padding = Padding(pad_id=tokenizer.padding.pad_id if tokenizer.padding else 0)
        self._tokenizer = tokenizer.compile()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = max(available_threads() // 2, 1)
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self._session = onnxruntime.InferenceSession(str(graph), options, ["CPUExecutionProvider"])
        self._inputs = [each.name for each in self._session.get_inputs()]
        outputs = [each.name for each in self._session.get_outputs()]
        self._output = _POOLED if _POOLED in outputs else outputs[0]
        self._pools_first = bool(_read(folder / POOLING).get("pooling_mode_cls_token"))
        prompts = _read(folder / PROMPTS).get("prompts") or {}
        prompts = _E5_PROMPTS if _E5.search(name.lower()) and not any(prompts.values()) else prompts
        self._query_prompt = prompts.get("query", "")
        self._item_prompt = prompts.get("document") or prompts.get("passage", "")
        queries = self._encode([self._query_prompt + query for query in _PROBES])
        cosines = queries @ self.items(list(_PROBES.values())).T
        self._unrelated = float(cosines[~np.eye(len(cosines), dtype=bool)].mean())
        self._related = max(float(cosines.diagonal().mean()), self._unrelated + 0.01)

    def items(self, texts: Sequence[str]) -> Matrix:
        return self._encode([self._item_prompt + text for text in texts])

    def query(self, text: str) -> Vector:
        return self._encode([self._query_prompt + text])[0]

    def closeness(self, cosines: Vector) -> Vector:
        """Put cosines on one scale for all models: 0 is usual for unrelated texts, and 1 for one thing reworded."""
        return (cosines - self._unrelated) / (self._related - self._unrelated)

    def knows(self, word: str) -> bool:
        """Say whether a word is in the model's vocabulary, and so is hardly a typing mistake."""
        return len(self._tokenizer.encode(word, add_special_tokens=False).ids) == 1

    def _encode(self, texts: Sequence[str]) -> Matrix:
        """Texts of a like length go together, since each batch is padded to its longest."""
        order = sorted(range(len(texts)), key=lambda place: len(texts[place]))
        batches = (order[first : first + _TEXTS_AT_ONCE] for first in range(0, len(order), _TEXTS_AT_ONCE))
        vectors = np.concatenate([self._batch([texts[place] for place in batch]) for batch in batches])
        return vectors[np.argsort(order)]

    def _batch(self, texts: list[str]) -> Matrix:
        encodings = self._tokenizer.encode_batch(texts, encode_special_tokens=True)
        ids = np.array([each.ids for each in encodings], np.int64)
        mask = np.array([each.attention_mask for each in encodings], np.int64)
        given = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        states = self._session.run([self._output], {name: given[name] for name in self._inputs})[0]
        if states.ndim == 3:
            states = states[:, 0] if self._pools_first else (states * mask[:, :, None]).sum(axis=1)
        return (states / np.maximum(np.linalg.norm(states, axis=1, keepdims=True), 1e-30)).astype(np.float32)


def load_encoder(name: str) -> Encoder:
    """Return a model, which a process holds only once. Raise InvalidError if it cannot be had."""
    with _locks.setdefault(name, Lock()):
        if (encoder := _loaded.get(name)) is None:
            try:
                encoder = _loaded[name] = Encoder(name, folder_of(name))
            except InvalidError:
                raise
            except Exception as error:
                raise InvalidError(
                    f"text_model: {name!r} cannot be loaded as a sentence model: {error!s:.300}"
                ) from error
        return encoder


def _read(path: Path) -> dict[str, Any]:
    return orjson.loads(path.read_bytes()) if path.is_file() else {}
