"""Ceilings for runs in groups. docs/methods/ceilings.md has the arguments."""

from doeframe.solving.group_ceiling.ceiling import can_list, group_ceiling
from doeframe.solving.group_ceiling.mixture import GroupHeight

__all__ = ["GroupHeight", "can_list", "group_ceiling"]
