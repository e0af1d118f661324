"""The `ckmr` command."""

from __future__ import annotations

import atexit
import gc
import os
import re
import sys
from types import FrameType
from typing import Annotated

import typer

from ckmr_ibm.cli import analysis, planning, simulation, status
from kinfinding.support.atomic import expand_home
from kinfinding.support.errors import InputError

app = typer.Typer(
    help="Close-kin mark-recapture, from a simulated shark population or from your own data.\n\n"
    "Start with: ckmr run mako --out results",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    simulation.run,
    simulation.simulate,
    simulation.genotype,
    simulation.study,
    analysis.true_kin,
    analysis.find_kin,
    analysis.kin_counts,
    analysis.fit,
    status.advise,
    analysis.convert,
    planning.design,
    planning.sample_size,
    planning.loci_needed,
    planning.init,
    planning.species,
):
    app.command()(command)
app.add_typer(status.app, name="status")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"ckmr-ibm {version('ckmr-ibm')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _spare_imports(phase: str, _: object) -> None:
    """Imports make 300,000 objects that live to the end, so keep the garbage collector off them."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_name != "_find_and_load":
        frame = frame.f_back
    if frame and phase == "start":
        gc.freeze()


def main() -> None:
    gc.callbacks.append(_spare_imports)
    atexit.register(gc.freeze)  # Nor need the last collection free what the system will.
    # Our matrices are small: BLAS threads would only compete with those of --threads.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A Windows code page lacks some letters of ids.
            stream.reconfigure(errors="backslashreplace")
    try:
        # Windows' shells leave ~ as it is, and so do the others after an equals sign.
        words = [re.split(r"(?<==)(?=~)", word, maxsplit=1) for word in sys.argv[1:]]
        sys.argv[1:] = map("".join, expand_home(words))
        app(prog_name="ckmr")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except MemoryError:
        typer.echo("Error: out of memory. Use fewer animals, samples, loci or workers.", err=True)
        sys.exit(2)
