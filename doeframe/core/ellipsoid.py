"""Ellipsoids, and the adapter interface that turns them into design problems."""

from abc import ABC
from typing import ClassVar

from doeframe.core.results import Result


class Ellipsoid(Result):
    pass


class EllipsoidAdapter(ABC):
    name: ClassVar[str]
