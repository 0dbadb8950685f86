"""The `leanmeans` command. Each command imports the library as it starts, so that --help does not wait for it."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from leanmeans import __version__
from leanmeans.cli import choose_k, compress, decompress, fit, predict, quantize, report, segment
from leanmeans.cli.compile import compile_kernels
from leanmeans.cli.console import complain, note
from leanmeans.core.compiling import CompileError
from leanmeans.io.wording import first_line


def _without_types(parameters: list[Any]) -> list[Any]:
    """Hide the Python type that Typer's help shows for every switch and argument. It has no setting for that."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", True):
            parameter.display_type_rich = lambda ctx: None
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Commands(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(cls=_Commands, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for command in (
    fit.fit,
    report.report,
    predict.predict,
    choose_k.choose_k,
    quantize.quantize,
    segment.segment,
    compress.compress,
    decompress.decompress,
):
    app.command(cls=_Command)(command)
app.command("compile", cls=_Command)(compile_kernels)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"leanmeans {__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fast, exact k-means for tables and images."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for bad input, and 2 for bad usage."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(), _tidy_termination():
            warnings.showwarning = lambda message, *_, **__: note(str(message))
            status = typer.main.get_command(app).main(arguments, "leanmeans", standalone_mode=False)
            sys.stdout.flush()
            return status or 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return 1
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
    except (ValueError, CompileError) as error:
        complain(str(error))
    except MemoryError as error:
        complain(f"Not enough memory: {first_line(error)}.")
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's usage errors have no public base class
            raise
        complain(error.format_message())
        return 2
    return 1


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Turn SIGTERM into an exit that unwinds the stack, so that half-written and temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
