"""`doeframe design`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from doeframe.cli.options import component
from doeframe.cli.terminal import ForceFlag, JsonFlag, json_text, print_json, show, showing_progress
from doeframe.core import InputError, listed

_RANGE = re.compile(r"(\d{1,9})\.\.(\d{1,9})(?:\.\.(\d{1,9}))?")


def command(
    spec: Annotated[
        Path, typer.Argument(metavar="SPEC", help="The spec (.yaml), or a saved design (.json).")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Save the run sheet (.csv, .tsv, .xlsx, .parquet) or the result (.json).",
        ),
    ] = None,
    runs: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="How many new runs; `approximate` for weights; 12..24, or 12..48..4 in steps, "
            "to compare numbers of runs.",
        ),
    ] = None,
    criterion: Annotated[
        str | None, typer.Option(metavar="C", help="A name, or a mapping: '{name: phi, p: 2}'.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="One seed gives one design and run order.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="T", help="Take this many seconds in all.")
    ] = None,
    prove: Annotated[
        bool, typer.Option("--prove", help="Try to prove that no design is better.")
    ] = False,
    report: Annotated[Path | None, typer.Option(help="Write a page with plots (.html).")] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the best runs for a spec. Options take the place of the spec's own keys."""
    from doeframe.experiment.from_spec import load_timed
    from doeframe.planning.size_table import SizeStudy
    from doeframe.planning.stages import design_for
    from doeframe.tables import TABLE_SUFFIXES, check_output, write_table, write_text
    from doeframe.tasks.blas import single_blas_thread
    from doeframe.tasks.size_study import study_sizes

    counts = None if runs is None else _counts(runs)
    experiment, clock = load_timed(
        spec,
        runs=runs if counts is None else counts[-1],
        criterion=None if criterion is None else component(criterion),
        seed=seed,
        time_limit=time_limit,
        prove=prove or None,
    )
    inputs = [spec, *experiment.spec.inputs]
    if output:
        suffixes = (*TABLE_SUFFIXES, ".json")
        check_output(
            output,
            inputs=inputs,
            force=force,
            suffixes=suffixes,
            run_sheet=True,
            responses=experiment.model.responses,
        )
    if report:
        from doeframe.report import page, plots

        check_output(report, inputs=inputs, force=force, suffixes=page.SUFFIXES)
        with clock.paused():
            plots.require()

    with showing_progress(), single_blas_thread():
        result = (
            design_for(experiment, clock) if counts is None else study_sizes(experiment, counts)
        )
    saved = []
    try:
        if output and output.suffix.lower() == ".json":
            write_text(json_text(result.to_dict()), output, inputs=inputs, force=force)
        elif output:
            write_table(result.sheet(), output, inputs=inputs, force=force)
        saved += [output] if output else []
        if report:
            shown = result.comparison() if isinstance(result, SizeStudy) else result
            write_text(page.render(shown), report, inputs=inputs, force=force)
            saved.append(report)
    finally:  # a search is not lost to a file that cannot be written after all
        if as_json:
            print_json(result.to_dict())
        else:
            show(f"{result!r}\n\nWrote {listed(saved)}" if saved else repr(result))


def _counts(text: str) -> range | None:
    """The numbers of runs that a range stands for; None if the text is no range.

    >>> _counts("12..20..4"), _counts("12")
    (range(12, 21, 4), None)
    """
    if ".." not in text:
        return None
    match = _RANGE.fullmatch("".join(text.split()))
    first, last, step = map(int, match.groups("1")) if match else (0, 0, 0)
    if not (0 < first <= last and step > 0):
        raise InputError(f"Cannot read --runs {text}. Write a rising range, such as 12..24.")
    return range(first, last + 1, step)
