"""`doeframe expand`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from doeframe.cli.terminal import ForceFlag, JsonFlag, json_text, print_json, show
from doeframe.core import InputError, listed


def command(
    spec: Annotated[
        Path, typer.Argument(metavar="SPEC", help="The spec (.yaml), or a saved design (.json).")
    ],
    runs: Annotated[
        str | None,
        typer.Argument(
            metavar="RUNS",
            help="A table with a column for each factor, or a saved design; - is standard input.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Save the regressors (.csv, .tsv, .xlsx, .parquet) or the result (.json).",
        ),
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(help="Save the settings as a table, row for row.")
    ] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Give the regressors of a spec's candidates, or the model matrix of a table of runs."""
    from doeframe.experiment import load_experiment
    from doeframe.tables import TABLE_SUFFIXES, check_output, write_table, write_text
    from doeframe.tasks.expand import expansion_of

    experiment = load_experiment(spec)
    inputs = [spec, runs, *experiment.spec.inputs]
    if output:
        check_output(output, inputs=inputs, force=force, suffixes=(*TABLE_SUFFIXES, ".json"))
    if settings:
        check_output(settings, inputs=inputs, force=force, suffixes=TABLE_SUFFIXES)
    if output and settings and os.path.realpath(output) == os.path.realpath(settings):
        raise InputError(f"-o and --settings both name {output}. Give each a file of its own.")

    result = expansion_of(experiment, runs)
    if output and output.suffix.lower() == ".json":
        write_text(json_text(result.to_dict()), output, inputs=inputs, force=force)
    elif output:
        write_table(result.to_frame(), output, inputs=inputs, force=force)
    if settings:
        write_table(
            result.settings.loc[result.to_frame().index], settings, inputs=inputs, force=force
        )
    if as_json:
        print_json(result.to_dict())
        return
    show(repr(result))
    if saved := [path for path in (output, settings) if path]:
        show(f"\nWrote {listed(saved)}")
