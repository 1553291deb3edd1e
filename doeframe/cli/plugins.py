"""`doeframe plugins`."""

from doeframe.cli.terminal import JsonFlag, print_json
from doeframe.core.results import FORMAT


def command(as_json: JsonFlag = False) -> None:
    """List every component, with the package that provides it."""
    from doeframe.registry import components

    rows = [
        {
            "kind": found.kind,
            "name": found.name,
            "package": found.package,
            "summary": (found.cls.__doc__ or "").strip().partition("\n")[0],
        }
        for found in components()
    ]
    if as_json:
        print_json({"format": FORMAT, "components": rows})
        return
    rows.insert(0, {key: key.capitalize() for key in rows[0]})
    widths = {key: max(len(row[key]) for row in rows) for key in rows[0]}
    for row in rows:
        print("  ".join(text.ljust(widths[key]) for key, text in row.items()).rstrip())
