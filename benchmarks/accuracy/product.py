"""whyrec as its users run it: import a folder, train with no settings, and score what the API would serve."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.folders import find


def run_command(data_dir: str, *arguments: object, database_url: str | None = None) -> Any:
    """Run a `whyrec` command, by default on this folder's own database, and return what it prints as JSON."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("WHYREC_")}
    if database_url:
        environment["WHYREC_DATABASE_URL"] = database_url
    command = [sys.executable, "-m", "whyrec", *map(str, arguments), "--json"]
    done = subprocess.run(command, env=environment | {"WHYREC_DATA_DIR": data_dir}, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout)


def run_product(folder: Path, *train_flags: str) -> dict[str, Any]:
    """Return the holdout's metrics, with the model's `rank` and the `seconds` of the whole training command."""
    with tempfile.TemporaryDirectory() as scratch:
        run_command(scratch, "import", folder)
        began = time.perf_counter()
        model = run_command(scratch, "train", *train_flags)
        seconds = time.perf_counter() - began
        metrics = run_command(scratch, "evaluate", "--holdout", find(folder, "holdout"))
    return {**metrics, "rank": model["params"]["rank"], "seconds": seconds}
