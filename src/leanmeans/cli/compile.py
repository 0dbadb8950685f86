"""The `leanmeans compile` command."""

import sys
import time
from typing import Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import print_json
from leanmeans.io.progress import progress_bar


def compile_kernels(
    everything: Annotated[
        bool, Option("--all", help="Also compile for other metrics, sparse or incomplete rows, and alsabti.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Compile the fast code now and cache it, so that later runs need not wait."""
    from leanmeans.methods.precompile import fill_cache

    began = time.perf_counter()
    with progress_bar(not as_json or sys.stderr.isatty(), keep=True) as bar:
        folder = fill_cache(everything, bar)
    seconds = time.perf_counter() - began
    if as_json:
        print_json({"folder": str(folder), "seconds": seconds})
    else:
        print(f"The compiled code is in {folder}; that took {seconds:.0f} s.")
