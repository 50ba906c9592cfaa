"""Which files a name, a folder or a glob stands for."""

import glob
from pathlib import Path

from protocol.errors import InputError


def find_files(patterns: list[str], folder: Path) -> list[Path]:
    """Expand names, folders and globs. A name that exists is never taken for a glob."""
    paths: list[Path] = []
    for pattern in patterns:
        path = folder / pattern
        if path.is_dir():
            found = [
                p for p in path.iterdir() if p.is_file() and not p.name.startswith((".", "~$"))
            ]
        elif path.exists() or not glob.has_magic(pattern):
            found = [path]
        else:
            found = [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        if not found:
            raise InputError(f"{path}: no file is there. Check the path.")
        paths += sorted(found)
    if not paths:
        raise InputError("The list of files is empty. Name at least one.")
    return list(dict.fromkeys(paths))
