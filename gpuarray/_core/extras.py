"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str, feature: str) -> Any:
    """Import a module that `feature` needs, or say how to install the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise type(error)(
            f"{feature} needs {module}, which cannot be imported ({error}); in a checkout of "
            f'gpuarray, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
