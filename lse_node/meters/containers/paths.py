"""Which files a name, a folder or a glob stands for."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path

from protocol.errors import InputError

_LITTER = re.compile(
    r"\.(?!\.?$).*|~\$.*|__MACOSX|_SUCCESS|_temporary|_(common_)?metadata|_(started|committed)_\w+|"
    r"Thumbs\.db|desktop\.ini",
    re.I,
)


def is_litter(*names: str) -> bool:
    """Whether a file, or a folder on the way to it, is one that programs leave beside data."""
    return any(map(_LITTER.fullmatch, names))


def _data_among(paths: Iterable[Path], folder: Path) -> list[Path]:
    return [p for p in paths if p.is_file() and not is_litter(*p.relative_to(folder).parts)]


def find_files(patterns: list[str], folder: Path) -> list[Path]:
    """Expand names, folders and globs. A name that exists is never taken for a glob."""
    paths: list[Path] = []
    for pattern in patterns:
        path = folder / pattern
        if path.is_dir():
            found = _data_among(path.iterdir(), path) or _data_among(path.rglob("*"), path)
        elif path.exists() or not glob.has_magic(pattern):
            found = [path]
        else:
            names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
            found = [p for n in names if (p := folder / n).is_file() and not is_litter(p.name)]
        if not found:
            raise InputError(f"{path}: no file is there. Check the path.")
        paths += sorted(found)
    if not paths:
        raise InputError("The list of files is empty. Name at least one.")
    return list(dict.fromkeys(paths))
