"""Reading a component from the command line."""

from typing import Any

from doeframe.core import InputError


def component(text: str) -> str | dict[str, Any]:
    """A name, or a mapping written as in a spec.

    >>> component("D"), component("{name: rgh, delta: 1e-6}")
    ('D', {'name': 'rgh', 'delta': 1e-06})
    """
    if not text.lstrip().startswith("{"):
        return text
    from doeframe.experiment import parse_mapping

    try:
        return parse_mapping(text)
    except InputError as error:
        raise InputError(f"Cannot read {text!r}: {error}") from None
