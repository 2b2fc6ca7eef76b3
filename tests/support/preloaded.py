"""What `tests.support.forks` loads once for all the processes that it starts."""

import gc
from importlib import import_module

gc.set_threshold(50_000)
for module in ("whyrec.cli", "uvicorn", "service.app", "worker.loop", "worker.foreground", "store.sql.postgres"):
    import_module(module)
import_module("solver.models.registry").signal_classes()
import_module("worker.recipes.one_class")
import_module("store.snapshots.redis_cache")
import_module("alembic.command")
import_module("solver.numerics.compiled").load_kernels()
gc.freeze()
