"""Finding plugins, built-in and third-party, and the components that they offer."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata

import pluggy

from doeframe import core
from doeframe.registry import hookspecs

BUILT_IN = ("criteria", "models", "greedy", "approximate", "exact", "ellipsoids")

# Set this variable to 1 to leave third-party plugins out.
SWITCH = "DOEFRAME_NO_PLUGINS"

# For each interface: what users call it, and its hook.
KINDS: dict[type, tuple[str, str]] = {
    core.RegressionModel: ("model", "doeframe_models"),
    core.Criterion: ("criterion", "doeframe_criteria"),
    core.Initializer: ("initializer", "doeframe_initializers"),
    core.Solver: ("solver", "doeframe_solvers"),
    core.Refiner: ("refiner", "doeframe_refiners"),
    core.EllipsoidAdapter: ("adapter", "doeframe_adapters"),
}


@dataclass(frozen=True)
class Component:
    """A registered class, and the distribution that it came in."""

    kind: str
    name: str
    cls: type
    package: str


def discovered(interface: type) -> tuple[Component, ...]:
    """Every component of one interface, duplicates included."""
    return _components(interface, os.environ.get(SWITCH, "").lower() in ("", "0", "false", "no"))


@cache
def _components(interface: type, third_parties: bool) -> tuple[Component, ...]:
    kind, hook = KINDS[interface]
    found: list[Component] = []
    # Each implementation is called alone, so that one that fails takes no other with it.
    for implementation in getattr(_manager(third_parties).hook, hook).get_hookimpls():
        package = implementation.plugin_name.partition(":")[0]
        with _isolated(implementation.plugin_name):
            classes = list(implementation.function())
            for cls in classes:
                if not (isinstance(cls, type) and issubclass(cls, interface)):
                    raise TypeError(f"{hook} returned {cls!r}, not a {interface.__name__} class")
                if not isinstance(getattr(cls, "name", None), str):
                    raise TypeError(f"{cls.__name__} has no `name`")
            found += [Component(kind, cls.name, cls, package) for cls in classes]
    return tuple(found)


@cache
def _manager(third_parties: bool) -> pluggy.PluginManager:
    manager = _empty_manager()
    for name in BUILT_IN:
        manager.register(import_module(f"doeframe_plugins.{name}"), f"doeframe:{name}")
    # pluggy's own loader skips a repeated name in silence, and lets an import error through.
    for entry in metadata.entry_points(group="doeframe") if third_parties else ():
        label = f"{entry.dist.name if entry.dist else entry.module}:{entry.name}"
        with _isolated(label):
            plugin = entry.load()
            trial = _empty_manager()
            trial.register(plugin, label)
            trial.check_pending()  # a misspelt hook
            if not manager.is_registered(plugin):
                manager.register(plugin, label)
    return manager


def _empty_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("doeframe")
    manager.add_hookspecs(hookspecs)
    return manager


@contextmanager
def _isolated(label: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        package, _, name = label.partition(":")
        if package == "doeframe":
            raise
        warnings.warn(
            f"The plugin {name!r} of the package {package} is broken and was left out: "
            f"{type(error).__name__}: {error}",
            core.DoeframeWarning,
            stacklevel=1,
        )
