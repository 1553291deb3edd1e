"""`doeframe init`."""

import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from doeframe.cli.terminal import ForceFlag, JsonFlag, print_json
from doeframe.core import InputError, listed, unknown_name
from doeframe.core.results import FORMAT

TEMPLATES = (
    "screening",
    "definitive-screening",
    "supersaturated",
    "response-surface",
    "mixture",
    "dose-response",
    "logistic",
    "prior",
    "responses",
    "kinetics",
    "split-plot",
    "augmentation",
    "variety-trial",
    "plate",
    "subjects",
    "budget",
    "choice",
)


def command(
    template: Annotated[
        str | None, typer.Argument(help="The kind of experiment. Leave it out to see them all.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The spec to write; by default TEMPLATE.yaml."),
    ] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented spec to start from."""
    if template is None:
        _list_templates(as_json)
        return
    from doeframe.tables import check_output, write_text

    name = "-".join(template.casefold().replace("_", " ").split())
    if name not in TEMPLATES:
        raise InputError(unknown_name("template", template, TEMPLATES))
    spec = output or Path(f"{name}.yaml")
    texts = {spec: _text(f"{name}.yaml").replace(f"{name}.yaml", spec.name)}
    if (files("doeframe") / "templates" / f"{name}.csv").is_file():
        texts[spec.parent / f"{name}.csv"] = _text(f"{name}.csv")
    for path, text in texts.items():
        check_output(path, force=True)
        if not force and path.exists() and path.read_bytes() not in (b"", text.encode()):
            raise InputError(
                f"{path} exists. Name another file with -o, or overwrite with --force."
            )
    for path, text in texts.items():
        if not (path.exists() and path.read_bytes() == text.encode()):
            write_text(text, path, force=force)
    if as_json:
        print_json({"format": FORMAT, "template": name, "files": list(map(str, texts))})
    else:
        print(texts[spec])
        print(f"Wrote {listed(texts)}. Edit, then run: doeframe design {spec}", file=sys.stderr)


def _list_templates(as_json: bool) -> None:
    purposes = {
        name: _text(f"{name}.yaml").partition("\n")[0].partition(": ")[2] for name in TEMPLATES
    }
    if as_json:
        print_json({"format": FORMAT, "templates": purposes})
        return
    print("Run `doeframe init TEMPLATE` with one of these:\n")
    for name, purpose in purposes.items():
        print(f"  {name:{max(map(len, TEMPLATES))}}  {purpose.capitalize()}")


def _text(name: str) -> str:
    return (files("doeframe") / "templates" / name).read_text(encoding="utf-8")
