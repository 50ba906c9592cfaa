"""A title or footer among the ids is pointed out, and no id is lost."""

import pytest

from lse_node.history.id_file import read_ids
from lse_node.meters.series.source import Notes, Options

FLEETS = [
    ["h1", "h2", "h3"],
    ["1001", "1002", "1003"],
    ["Anna Smith", "Bob Jones", "Mary Ann Lee"],
    ["Flat 1", "Flat 2", "Flat 10b"],
    [f"MT-{n}" for n in range(50)],
]


def read(folder, rows):
    (folder / "ids.csv").write_text("\n".join(["id", *rows]))
    ids = read_ids([folder / "ids.csv"], Options(), notes := Notes())
    return list(ids), notes.lines()


@pytest.mark.parametrize("ids", [*FLEETS, ["a"], ["007", "b c"], ["c", "d e", "f"]])
def test_ids_alone_are_read_without_a_warning(tmp_path, ids):
    assert read(tmp_path, ids) == (ids, ())


@pytest.mark.parametrize("ids", FLEETS)
@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([], ["Total: 3 customers"]),
        (["As of 1.1.2024"], []),
        (["As of 1.1.2024"], ["Exported on 2024-01-01"]),
        ([], ["-----", "Total: 3 customers"]),
    ],
)
def test_a_title_or_footer_is_kept_and_named(tmp_path, ids, above, below):
    rows = above + ids + below
    got, (warning,) = read(tmp_path, rows)
    assert got == rows
    assert [row for row in rows if repr(row) in warning] == above + below


def test_a_last_row_called_total_is_left_out_with_a_warning(tmp_path):
    got, (warning,) = read(tmp_path, ["a", "b", "Total"])
    assert got == ["a", "b"]
    assert "'Total'" in warning
