"""Search and the signal `text` with a real sentence model, which is downloaded once."""

from threading import Event, Thread

import pytest

from service.state.search import state
from store.embeddings import model_files
from store.embeddings.encoder import Encoder, load_encoder
from tests.support.api import assert_adds_up, ids
from tests.support.pages import caller
from tests.support.servers import wait_until
from worker import embedding
from worker.embedding import Embedder
from worker.loop import work

MODEL = "Xenova/all-MiniLM-L6-v2"
TITLES = {
    "sofa": "Leather sofa",
    "pouch": "Pencil pouch",
    "wallet": "Leather wallet",
    "kettle": "Electric kettle",
    "bike": "Mountain bike",
    "hose": "Garden hose",
    "laptop": "Gaming laptop",
}


@pytest.fixture(scope="module", autouse=True)
def encoder():
    """Held for all the tests, so that it is loaded once."""
    return load_encoder(MODEL)


@pytest.fixture
def embed(api, snapshots, monkeypatch):
    """Does a worker's work, waits until searches see it, and returns the texts that it embedded."""
    texts = []
    items = Encoder.items
    monkeypatch.setattr(Encoder, "items", lambda self, given: texts.extend(given) or items(self, given))
    monkeypatch.setattr(embedding, "ITEMS_EMBEDDED", 3)
    monkeypatch.setattr(state, "POLL_SECONDS", 0.01)

    def run():
        texts.clear()
        while Embedder(snapshots.db).step_all():
            pass
        wait_until(lambda: "warnings" not in api.recommend(query="any"), 30, "the vectors")
        return sorted(texts)

    api.configure(schedule=None, text_model=MODEL)
    api.post("/items", [{"item_id": item_id, "title": title} for item_id, title in TITLES.items()])
    return run


def test_search_finds_what_is_meant_and_still_nothing_for_nonsense(api, embed):
    before = api.recommend(query="bicycle")
    assert ids(before) == []
    assert "has yet to embed" in before["warnings"][0]
    embed()
    meant = {"bicycle": "bike", "couch": "sofa", "leather couch": "sofa", "boil water": "kettle", "lether sofa": "sofa"}
    assert {query: api.top(query=query)[0] for query in meant} == meant
    assert [api.top(query=query) for query in ("xqzv", "trombone", "4711")] == [[], [], []]
    (item,) = api.recommend(query="bicycle", explain=True)["items"]
    assert_adds_up(item)
    assert item["explanation"]["summary"] == "Because it is close in meaning to “bicycle”."
    api.post("/items", [{"item_id": "bike", "hidden": True}])
    assert api.top(query="bicycle") == []


def test_only_what_changed_is_embedded_and_a_closed_feature_never(api, embed, snapshots):
    assert embed() == sorted(TITLES.values())
    api.post("/items", [{"item_id": "sofa", "features": {"price": 900, "supplier": "Acme"}}])
    api.like("ann", "untitled")
    assert embed() == []
    api.post("/items", [{"item_id": "bike", "title": "Running shoes", "features": {"brand": "Acme"}}])
    assert api.top(query="shoes") == ["bike"]
    api.delete("/items/laptop")
    assert embed() == ["Running shoes. Acme"]
    assert [api.top(query=query) for query in ("bicycle", "sneakers", "computer")] == [[], ["bike"], []]
    api.configure(search_weights={"brand": 0})
    assert embed() == ["Running shoes"]
    api.configure(text_model=None)
    assert (embed(), api.top(query="sneakers")) == ([], [])
    assert snapshots.db.lookup("SELECT count(*) FROM item_embeddings", {}) == [(0,)]


@pytest.mark.one_database
def test_a_product_is_found_by_meaning_in_the_users_size(api, embed):
    sizes = [
        {"item_id": size, "parent_id": "jumper", "title": f"Wool sweater {size}", "features": {"size": size}}
        for size in "LMS"
    ]
    api.post("/items", sizes)
    api.like("ann", "M", type="purchase")
    embed()
    assert api.top("ann", query="knitwear") == ["M"]


@pytest.mark.one_database
def test_similar_goes_by_meaning_before_training_after_it_and_for_a_later_item(api, embed):
    def nearest(item_id):
        return api.top(strategy="similar", item_ids=[item_id], k=1)

    api.post("/items", [{"item_id": "notebook", "title": "Portable computer"}])
    embed()
    assert nearest("notebook") == ["laptop"]
    api.post("/items", [{"item_id": "settee", "title": "Three-seat couch"}])
    api.like("ann", "hose", "kettle")
    api.train()
    assert nearest("settee") == ["sofa"]
    api.post("/items", [{"item_id": "tandem", "title": "Tandem bicycle"}])
    embed()
    assert nearest("tandem") == ["bike"]


@pytest.mark.one_database
def test_a_running_worker_embeds_with_a_model_from_a_folder(api, snapshots, settings):
    api.configure(schedule=None, text_model=str(model_files.folder_of(MODEL)))
    api.post("/items", [{"item_id": "bike", "title": "Mountain bike"}])
    stop = Event()
    worker = Thread(target=work, args=(snapshots, settings, stop))
    worker.start()
    try:
        wait_until(lambda: api.top(query="bicycle"), 60, "the worker")
    finally:
        stop.set()
        worker.join()


@pytest.mark.one_database
def test_a_model_that_cannot_be_loaded_leaves_search_to_the_words_and_says_why(api, snapshots, tmp_path):
    for name in "tokenizer.json", "model.onnx":
        (tmp_path / name).write_text("damaged")
    api.configure(text_model=str(tmp_path))
    api.post("/items", [{"item_id": "bike", "title": "Mountain bike"}])
    assert not Embedder(snapshots.db).step_all()
    reply = api.recommend(query="bike")
    assert ids(reply) == ["bike"]
    assert "cannot be loaded as a sentence model" in reply["warnings"][0]


@pytest.mark.one_database
def test_the_setting_is_refused_without_the_extra_or_the_files_or_the_admin_key(api, tmp_path, monkeypatch):
    def refusal(name, caller=api, status=422):
        return caller.call("PATCH", "", {"text_model": name}, status=status)["detail"]

    api.configure(schedule=None)
    assert "tokenizer.json and onnx/model.onnx" in refusal(str(tmp_path))
    writer = caller(api.http, api, api.post("/keys", {"role": "write"})["key"], None, "127.0.0.1")
    assert "admin key" in refusal(MODEL, writer, 403)
    monkeypatch.setattr(model_files, "find_spec", lambda name: None)
    assert "pip install 'whyrec[embed]'" in refusal(MODEL)
    assert api.get()["settings"]["text_model"] is None
