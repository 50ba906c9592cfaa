"""flexpact's whole Python interface: every name in the `__all__` of its four packages.

The build installs `launch/facade` as the package `flexpact`. Names load on first use, because a
customer's machine lacks the libraries that most of them need. None is listed here, so the copy
that an editable install makes does not go stale.
"""

import sys as _sys
import typing as _typing
from collections.abc import Iterator as _Iterator
from functools import cache as _cache
from importlib import import_module as _import_module
from importlib.machinery import ModuleSpec as _ModuleSpec
from importlib.machinery import PathFinder as _PathFinder
from pathlib import Path as _Path
from types import ModuleType as _ModuleType

_PACKAGES = ("protocol", "customer_node", "launch", "lse_node")
"""Lightest first, since a search for a name imports each package that it passes."""


class _Finder:
    """Finds the four packages even if a user's `launch.py` comes earlier on the path."""

    def __init__(self, folder: _Path) -> None:
        self._folder = folder

    def find_spec(self, name: str, path: object, target: object = None) -> _ModuleSpec | None:
        return _PathFinder.find_spec(name, [str(self._folder)]) if name in _PACKAGES else None


@_cache
def _claim_package_names() -> None:
    # Only the folder with all four is flexpact's: an editable install keeps them away from here.
    for folder in (_Path(entry).absolute() for entry in _sys.path):
        if all((folder / name / "__init__.py").is_file() for name in _PACKAGES):
            _sys.meta_path.insert(0, _Finder(folder))
            return


def _packages() -> _Iterator[_ModuleType]:
    for name in _PACKAGES:
        file = getattr(_sys.modules.get(name), "__file__", None)
        if file and not all((_Path(file).parent.parent / other).is_dir() for other in _PACKAGES):
            raise ImportError(
                f"{file} was imported as {name!r}, which is the name of one of flexpact's "
                "packages. Rename it."
            )
    _claim_package_names()
    return map(_import_module, _PACKAGES)


def _names() -> list[str]:
    return sorted({name for package in _packages() for name in package.__all__})


def _load(name: str) -> object:
    if name == "__all__":
        return _names()
    if not name.startswith("_"):  # tools probe for such names, and should load nothing by it
        for package in _packages():
            if name in package.__all__:
                return getattr(package, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if _typing.TYPE_CHECKING:
    from customer_node import *  # noqa: F403
    from launch import *  # noqa: F403
    from lse_node import *  # noqa: F403
    from protocol import *  # noqa: F403
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    __getattr__, __dir__ = _load, _names
