"""Run the benchmarks one after another, each in a process of its own. docs/benchmarks describes each."""

import argparse
import subprocess
import sys

NAMES = (
    "accuracy",
    "next_item",
    "lists",
    "search",
    "pages",
    "training",
    "serving",
    "results",
    "jobs",
    "cluster",
    "importing",
    "feeds",
    "papers",
    "soak",
)
_TAKE_NO_DATA = {"pages", "results", "jobs", "cluster", "importing", "feeds", "soak"}
_TAKE_POSTGRES = {"serving", "results", "jobs", "importing", "feeds"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; by default all")
    parser.add_argument("--data", required=True, help="the folder of the public data sets")
    parser.add_argument("--postgres", metavar="URL", help="a server on which to make and drop databases")
    given = parser.parse_args()
    if unknown := set(given.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")

    failed = []
    for name in given.names or NAMES:
        print(f"\n# {name}\n", flush=True)
        options = [] if name in _TAKE_NO_DATA else ["--data", given.data]
        if given.postgres and name in _TAKE_POSTGRES:
            options += ["--postgres", given.postgres]
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Did not finish: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
