import importlib
import sys

import pytest

from doeframe.registry import SWITCH, discovery


@pytest.fixture
def add_site(monkeypatch):
    """Put a folder of installed packages on the path, as if this process had just started."""
    folders = []

    def forget():
        discovery._components.cache_clear()
        discovery._manager.cache_clear()
        importlib.invalidate_caches()

    def add(folder):
        folders.append(str(folder))
        monkeypatch.syspath_prepend(folder)
        forget()

    monkeypatch.delenv(SWITCH, raising=False)
    yield add
    forget()
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(tuple(folders)):
            del sys.modules[name]
