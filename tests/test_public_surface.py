"""What is promised to users. Lines may be added to public_surface.txt, but never changed."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import doeframe
import doeframe.core
import doeframe.testing
from doeframe.cli import COMMANDS
from doeframe.registry import components

PINNED = Path(__file__).with_name("public_surface.txt")


def arguments(function):
    """The signature without its annotations."""
    signature = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in signature.parameters.values()]
    return str(inspect.Signature([item for item in bare if not item.name.startswith("_")]))


def members(name, cls):
    for attribute, member in vars(cls).items():
        function = getattr(member, "__func__", member)
        if not attribute.startswith("_"):
            yield f"{name}.{attribute}{arguments(function) if inspect.isfunction(function) else ''}"
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_")


def surface(cli):
    for module in (doeframe, doeframe.core, doeframe.testing):
        for attribute in module.__all__:
            name, item = f"{module.__name__}.{attribute}", getattr(module, attribute)
            yield name + (arguments(item) if inspect.isfunction(item) else "")
            if inspect.isclass(item) and (module is doeframe or attribute not in doeframe.__all__):
                yield from members(name, item)
    for component in components():
        yield f"{component.kind} {component.name}{arguments(component.cls)}"
    for command in ("", *COMMANDS):
        for flags in re.findall(
            r"^  (-[\w-]+(?:, --[\w-]+)?)", cli(*command.split(), "--help").out, re.M
        ):
            yield f"$ doeframe {command} {flags}".replace("  ", " ")


def test_the_public_surface_is_the_pinned_one(cli, monkeypatch):
    monkeypatch.setenv("DOEFRAME_NO_PLUGINS", "1")
    assert set(surface(cli)) == set(PINNED.read_text(encoding="utf-8").splitlines())


@pytest.mark.parametrize(
    "code", ["pass", "doeframe.select([[1.0]]); doeframe.mvee([1, 2]); doeframe.approximate([1])"]
)
def test_heavy_modules_load_only_when_needed(code):
    script = f"import sys, doeframe; {code}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert not {b"sympy", b"pandas", b"numba", b"matplotlib"} & set(loaded.split())
