"""The files of a sentence model, in a folder or on the Hugging Face hub."""

import re
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from store.domain.errors import InvalidError

TOKENIZER = "tokenizer.json"
GRAPHS = "onnx/model.onnx", "model.onnx"
POOLING = "1_Pooling/config.json"
PROMPTS = "config_sentence_transformers.json"
_LIBRARIES = "onnxruntime", "tokenizers", "huggingface_hub"
_HUB_NAME = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)


def check_model(name: str) -> None:
    """Raise InvalidError if a model plainly cannot be used. Of one on the hub, this fetches only the tokenizer."""
    _check_extra()
    if _is_on_the_hub(name):
        _tokenizer_from_hub(name)
    else:
        folder_of(name)


def folder_of(name: str) -> Path:
    """Return the folder of a model's files. Those on the hub are downloaded once, and then need no network."""
    _check_extra()
    folder = _downloaded(name) if _is_on_the_hub(name) else Path(name)
    if not _has_the_files(folder):
        raise InvalidError(
            f"text_model: {name!r} must be a model on the Hugging Face hub, or a folder, that has {TOKENIZER} and "
            f"{' or '.join(GRAPHS)}."
        )
    return folder


def graph_in(folder: Path) -> Path | None:
    return next((folder / graph for graph in GRAPHS if (folder / graph).is_file()), None)


def _has_the_files(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / TOKENIZER).is_file() and graph_in(folder) is not None
    return False


def _check_extra() -> None:
    if not all(map(find_spec, _LIBRARIES)):
        raise InvalidError(
            "text_model: this needs an extra on every server and worker. Run pip install 'whyrec[embed]'."
        )


def _is_on_the_hub(name: str) -> bool:
    return bool(_HUB_NAME.fullmatch(name)) and not Path(name).is_dir()


def _downloaded(name: str) -> Path:
    folder = _tokenizer_from_hub(name).parent
    if graph_in(folder) is None:
        # The graph comes last, so that a folder which has it is whole.
        for file in POOLING, PROMPTS, *(f"{graph}_data" for graph in GRAPHS):
            _from_hub(name, file, folder.name)
        any(_from_hub(name, graph, folder.name) for graph in GRAPHS)
    return folder


def _tokenizer_from_hub(name: str) -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    try:
        cached = try_to_load_from_cache(name, TOKENIZER)
        return Path(cached if isinstance(cached, str) else hf_hub_download(name, TOKENIZER))
    except Exception as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0][:200]
        raise InvalidError(
            f"text_model: {name!r} is no folder, and the Hugging Face hub gave no {TOKENIZER} for it ({cause})."
        ) from None


def _from_hub(name: str, file: str, commit: str) -> bool:
    """Fetch a file, and say whether the model has it."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import EntryNotFoundError

    try:
        return bool(hf_hub_download(name, file, revision=commit))
    except EntryNotFoundError:
        return False
