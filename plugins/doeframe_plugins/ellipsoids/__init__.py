"""Adapters between enclosing ellipsoids and D-optimal designs."""

import doeframe


@doeframe.hookimpl
def doeframe_adapters() -> list[type]:
    from doeframe_plugins.ellipsoids.adapters import Centered, Free

    return [Free, Centered]
