"""`python -m whyrec.demo`. A first start is mostly compiling kernels and importing, so it does both at once."""

import gc

from whyrec.output.exits import clean_exit
from whyrec.precompile import compiling

if __name__ == "__main__":
    gc.set_threshold(50_000)
    with clean_exit(), compiling() as compilation:
        from whyrec.cli import run
        from whyrec.demo.command import app

        compilation.wait_for_first_list()
        run(app)
