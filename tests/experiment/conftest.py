import textwrap

import pytest

from doeframe.experiment import load_experiment


@pytest.fixture
def load(tmp_path):
    """Load YAML text, or bytes, from a file called spec.yaml."""

    def from_text(text, **overrides):
        path = tmp_path / "spec.yaml"
        path.write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
        return load_experiment(path, **overrides)

    return from_text
