"""Plugin discovery and look-up by name: the only way from doeframe to a plugin."""

from doeframe.registry.discovery import SWITCH, Component
from doeframe.registry.lookup import Request, components, name_of, resolve

__all__ = ["SWITCH", "Component", "Request", "components", "name_of", "resolve"]
