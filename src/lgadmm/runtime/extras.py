"""Packages that are imported only when a feature needs them."""

import importlib
from types import ModuleType

from .forks import importing


def optional(module: str, extra: str) -> ModuleType:
    try:
        with importing:
            return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}: install lgadmm's [{extra}] extra, or pip install {package}"
        ) from error
