"""Reading YAML so that nothing is misread: text stays as typed, and every value keeps its line."""

import re
from dataclasses import replace
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import yaml

from doeframe.core import InputError
from doeframe.experiment.entry import MOST_NESTING, MOST_VALUES, NUMBER, Entry, subkey, too_large

MOST_CHARACTERS = 1_000_000
_MOST_SAVED_BYTES = 1 << 26

_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
_STANDARD_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map")}

# What editors and web pages leave in text that looks like plain YAML.
_INVISIBLE = {0x09: "    ", 0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}


def parse_mapping(text: str) -> dict[str, Any]:
    """Read a YAML mapping as a spec would.

    >>> parse_mapping("{name: phi, p: 1e-3, label: no}")
    {'name': 'phi', 'p': 0.001, 'label': 'no'}
    """
    entries = parse_document(text, repr(text[:60])).mapping(like="{name: phi, p: 2}")
    return {key: entry.plain() for key, entry in entries.items()}


def read_spec_text(path: Path) -> str:
    """The text of a spec or a saved result, in whatever encoding it was saved."""
    from doeframe.tables import decode_text

    try:
        with path.open("rb") as file:
            data = file.read(_MOST_SAVED_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"The spec {path} cannot be read: {cause}. Check the path.") from None
    if len(data) > _MOST_SAVED_BYTES:
        raise InputError(f"{path} is larger than a spec may be ({MOST_CHARACTERS:,} characters).")
    return decode_text(data, str(path))


def parse_document(text: str, name: str) -> Entry:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{name} is larger than a spec may be ({MOST_CHARACTERS:,} characters).")
    text = text.translate(_INVISIBLE)
    try:
        root = yaml.compose(text, _Loader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(_explain(error, text, name)) from None
    if root is None:
        return Entry(None, name, "")
    return replace(_Reader(name).entry(root, "", 0), origin=name)


class _Loader(yaml.BaseLoader):
    _depth = 0
    _nodes = 0

    def check_plain(self) -> Any:
        # YAML reserves the backtick, with which a constraint or a formula may well begin.
        return self.peek() == "`" or super().check_plain()

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._depth += 1
        self._nodes += 1
        if self._depth > MOST_NESTING or self._nodes > MOST_VALUES:
            raise yaml.MarkedYAMLError(problem=str(too_large()))
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


def _explain(error: Exception, text: str, name: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError):
        return f"{name} is not YAML text: {str(error).splitlines()[0]}. Save it as plain text."
    if error.problem_mark is None:
        return f"In {name}: {error.problem}"
    line = error.problem_mark.line
    context = error.context or ""
    if context and error.context_mark and error.context_mark.line != line:
        context += f" from line {error.context_mark.line + 1}"
    shown = "".join(text.splitlines()[line : line + 1])[:200]
    return (
        f"In {name}, line {line + 1}: This is not valid YAML ({context}{': ' * bool(context)}"
        f"{error.problem}). Check the indentation and the brackets, and put an expression with "
        f"brackets, quotes or ': ' in single quotes.\n    {shown}"
    ).rstrip()


class _Reader:
    """From YAML nodes to entries. Aliases are written out, within a budget."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._seen = count()

    def entry(self, node: yaml.Node, key: str, depth: int, line: int | None = None) -> Entry:
        origin = f"{self._name}, line {(node.start_mark.line if line is None else line) + 1}"
        here = Entry(None, origin, key)
        if depth > MOST_NESTING or next(self._seen) > MOST_VALUES:
            raise Entry(None, self._name, "").error(str(too_large()))
        if node.tag not in _STANDARD_TAGS:
            raise here.error(f"A spec takes no tags such as {node.tag}. To negate, write `not`.")
        if isinstance(node, yaml.ScalarNode):
            typed = _characters(node.value)
            return Entry(typed if node.style else _inferred(typed), origin, key, typed)
        if isinstance(node, yaml.MappingNode):
            return Entry(self._pairs(node, here, depth), origin, key)
        _refuse_decimal_commas(node.value, here)
        items = _rejoined(node.value) if getattr(node, "flow_style", False) else node.value
        return Entry([self.entry(item, key, depth + 1) for item in items], origin, key)

    def _pairs(self, node: yaml.MappingNode, here: Entry, depth: int) -> dict[str, Entry]:
        pairs: dict[str, Entry] = {}
        lines: dict[str, int] = {}
        for key_node, value in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise here.error("A key must be a name, not a list or a mapping.")
            name, line = _characters(key_node.value), key_node.start_mark.line
            entry = self.entry(value, subkey(here.key, name), depth + 1, line)
            if name in pairs:
                raise entry.error(
                    f"The key {name!r} is repeated from line {lines[name] + 1}. Keep one of them."
                )
            if node.flow_style and _is_open(value):
                raise entry.error(
                    "A bracket is not closed. Within {…}, put an expression that has a comma in "
                    "single quotes."
                )
            pairs[name], lines[name] = entry, line
        merged = pairs.pop("<<", None)
        return pairs if merged is None else merged.mapping(like="<<: *anchor") | pairs


def _characters(text: str) -> str:
    """JSON spells a rare character as two escapes, which YAML leaves apart."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _inferred(text: str) -> object:
    """What an unquoted scalar means where no key says. `no` and `01` are text."""
    if not NUMBER.fullmatch(text) or re.match(r"0\d", text) or len(text) > 300:
        return _CONSTANTS.get(text.lower(), text)
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _is_open(node: yaml.Node) -> bool:
    return _is_plain(node) and node.value.count("(") > node.value.count(")")


def _rejoined(items: list[yaml.Node]) -> list[yaml.Node]:
    """In [max(a, b), c], YAML takes the first comma to end an item. Undo that."""
    joined: list[yaml.Node] = []
    for item in items:
        if joined and _is_open(joined[-1]) and _is_plain(item) and len(joined[-1].value) < 10_000:
            first = joined.pop()
            item = yaml.ScalarNode(first.tag, f"{first.value}, {item.value}", first.start_mark)
        joined.append(item)
    return joined


def _refuse_decimal_commas(items: list[yaml.Node], here: Entry) -> None:
    """[0,5, 1,25] could be two numbers or four."""
    if not all(_is_plain(item) and NUMBER.fullmatch(item.value) for item in items):
        return
    pairs = [(a, b) for a, b in pairwise(items) if a.end_mark.line == b.start_mark.line]
    tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
    for first, second in tight:
        if second.value.isdigit() and (len(tight) < len(pairs) or re.match(r"0\d", second.value)):
            raise here.error(
                f"{first.value},{second.value} could be one number or two. Write numbers with a "
                "decimal point and no thousands mark, and put a space after each comma."
            )
