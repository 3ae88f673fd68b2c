"""The `georel` command. Nothing heavy is imported until a command runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from georel.cli.fit import fit
from georel.errors import GeorelError, InputError
from georel.execution.interrupt import stoppable
from georel.files.spelling import SPELL_OUT, printable
from georel.version import __version__

app = typer.Typer(
    help="Reliability and sensitivity analysis for structures on soft clay. "
    "Start with: georel init breakwater",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_Study = Annotated[Path, typer.Argument(help="The study file (TOML).", show_default=False)]
_Out = Annotated[Path | None, typer.Option(help="The output folder.", show_default="results/<study name>")]


def _version(asked: bool) -> None:
    if asked:
        print(f"georel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: _Study,
    out: _Out = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            help="threads, local, slurm, pbs, kubernetes, a YAML file, or a scheduler's address or file.",
            show_default="threads, or local for a model file with a time_limit",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many threads, processes or queued workers.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start over, without the work saved in the folder.")
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Make a program's failed calls again, and keep the rest.")
    ] = False,
) -> None:
    """Run a study, print its summary and write its results."""
    with stoppable():
        from georel.cli import commands

        raise typer.Exit(commands.run(study, out, cluster, workers, fresh, retry_failed))


@app.command()
def check(study: _Study, out: _Out = None) -> None:
    """Validate a study, show its nominal margins, and draw any slope. It runs no external program."""
    from georel.cli import commands

    commands.check(study, out)


@app.command()
def call(study: _Study, out: _Out = None) -> None:
    """Run a study's external program once, at nominal values, and show its folder and outputs."""
    with stoppable():
        from georel.cli import program

        program.call(study, out)


@app.command()
def propose(
    study: _Study,
    count: Annotated[
        int, typer.Option(help="How many rows to add. With 0 it only says how settled it is.")
    ] = 8,
) -> None:
    """Add the next rows to a study's table of runs, and say whether more are needed."""
    with stoppable():
        from georel.cli import proposal

        proposal.propose(study, count)


@app.command()
def init(
    example: Annotated[str, typer.Argument(help="A shipped study, or a cluster set-up.")] = "breakwater",
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
) -> None:
    """Copy a shipped study with its data."""
    from georel.files import shipped

    first, *data = shipped.copy_example(example, directory)
    print("\n".join(f"Wrote {file}" for file in (first, *data)))
    print(f"Next: georel run {first}" if first.suffix == ".toml" else f"Edit it, then add: --cluster {first}")
    print(f"Other studies: {', '.join(name for name in shipped.studies() if name != first.stem)}")


@app.command()
def models(name: Annotated[str | None, typer.Argument(help="A model to describe.")] = None) -> None:
    """List the models, or one's inputs, limit states and validity."""
    from georel.cli import commands

    commands.models(name)


app.command()(fit)


@app.command()
def report(
    results: Annotated[Path, typer.Argument(help="A results.nc, or its folder.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(help="The file to write.", show_default="report.html beside it")
    ] = None,
) -> None:
    """Rebuild the report from a results file."""
    out = out or (results if results.is_dir() else results.parent) / "report.html"
    out = out / "report.html" if out.is_dir() else out
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name an .html file, not {out}.")
    from georel.files.writing import write_atomically
    from georel.report import render
    from georel.results.file import open_results

    write_atomically({out: render(open_results(results)).encode()})
    print(f"Wrote {out}")


def main() -> None:
    """Exit with 0 when the results are written, 1 when the run failed and 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)  # a legacy code page has no β
    try:
        app()
    except (GeorelError, OSError, MemoryError) as error:
        short = "There is not enough memory. Use fewer workers or a coarser grid."
        print("Error:", short if isinstance(error, MemoryError) else printable(str(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
