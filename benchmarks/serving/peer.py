"""implicit's `recommend` behind bare FastAPI routes: stored user vectors, histories in memory, no key, no filter."""

import os

import numpy as np
import orjson
from fastapi import FastAPI, Response
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

stored = np.load(os.environ["PEER_MODEL"])
threads = int(os.environ["PEER_THREADS"])
threadpool_limits(1)
model = AlternatingLeastSquares(num_threads=1)
model.user_factors = stored["user_factors"]
model.item_factors = stored["item_factors"]
threadpool_limits(threads, "blas")

rows = {name: row for row, name in enumerate(stored["user_ids"].tolist())}
item_ids = stored["item_ids"].tolist()
pairs = stored["pairs"]
seen = csr_matrix((np.ones(len(pairs), np.float32), tuple(pairs.T)), shape=(len(rows), len(item_ids)))
app = FastAPI()


@app.get("/threads")
def on_a_thread(user_id: str) -> Response:
    row = rows[user_id]
    columns, scores = model.recommend(row, seen[row], N=10)
    best = zip(columns.tolist(), scores.tolist(), strict=True)
    items = [{"item_id": item_ids[column], "score": score} for column, score in best]
    return Response(orjson.dumps({"items": items}), media_type="application/json")


@app.get("/loop")
async def on_the_loop(user_id: str) -> Response:
    return on_a_thread(user_id)
