"""What each command's help ends with."""

EXAMPLES = {
    "whyrec": ["import orders.csv", "train", "recommend ann --explain", "serve"],
    "serve": ["serve", "serve --port 8080 --processes 4 --no-worker"],
    "worker": ["worker"],
    "migrate": ["migrate"],
    "copy-database": ["copy-database postgresql://whyrec@localhost/whyrec"],
    "import": [
        "import orders.csv --dry-run",
        "import orders.csv --column user_id=Buyer --skip-bad-rows",
        "import follows.txt --kind user-edges",
        "import exported/ --dataset shop",
    ],
    "export": ["export interactions > interactions.csv", "export recommendations --k 20 --output lists.parquet"],
    "train": ["train", "train --no-tune --set rank=32", "train --model omic --json"],
    "evaluate": ["evaluate --holdout last_week.csv --k 10"],
    "recommend": ["recommend ann", "recommend ann --k 3 --explain"],
    "keys": ["keys create --role write --name checkout", "keys list", "keys revoke 3f9a1c27b04e"],
}


def epilog(command: str) -> str:
    lines = [f"  whyrec {example}" for example in EXAMPLES.get(command, ())]
    # The first line keeps the others from being wrapped into one paragraph.
    return "\n".join(["\b", "Examples:", *lines]) if lines else ""
