"""The protocol's page says what the code does. Each failure says what to write there."""

import ast
import json
import re
import struct
import tomllib
from dataclasses import MISSING, fields
from pathlib import Path

import msgpack
import pytest

from protocol.codec import TYPES, decode, encode
from protocol.errors import MessageError
from protocol.invite import FORMAT, Invite, KeyPair, write_invite
from protocol.messages import KINDS

PATH = "docs/reference/protocol.md"
PAGE = (Path(__file__).parents[2] / PATH).read_text(encoding="utf-8")


def section(heading):
    return PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def rows(*headings):
    """The first two cells of each row of the tables under these headings."""
    return re.findall(r"^\| `(\S+)` \|(.*?)\|", "".join(map(section, headings)), re.M)


def written(field):
    optional = "" if field.default is MISSING else "?"
    default = f" = {json.dumps(field.default)}" if optional and field.default else ""
    return f"`{field.name}{optional}: {TYPES[field.type].name}{default}`"


MESSAGES = rows("From a customer", "From the LSE")


def test_each_kind_and_each_type_has_one_row():
    assert sorted(kind for kind, _ in MESSAGES) == sorted(KINDS), f"Give each one row in {PATH}."
    names = {each.name for each in TYPES.values()}
    assert {name for name, _ in rows("Messages")} == names, f"Give each one row in {PATH}."


@pytest.mark.parametrize("kind", KINDS)
def test_fields_have_the_names_types_and_defaults_of_the_code(kind):
    cell = ", ".join(map(written, fields(KINDS[kind])))
    if dict(MESSAGES).get(kind, "no row").strip() != cell:
        start = f"| `{kind}` | {cell} |"
        pytest.fail(f"In {PATH}, explain any new field, and begin the row:\n{start}", pytrace=False)


def test_the_example_is_the_bytes_of_the_message_beside_it():
    lines = re.findall(r"^([0-9a-f][0-9a-f ]+?)   +(\S.*)", section("Messages"), re.M)
    data, text = (" ".join(column) for column in zip(*lines, strict=True))
    version, kind, body = ast.literal_eval(text)
    columns, values = body["terms"]
    body["terms"] = [columns, struct.pack(f"<{len(values)}d", *values)]
    packed = msgpack.packb([version, kind, body])
    assert bytes.fromhex(data) == packed, f"In {PATH}, the example's bytes are {packed.hex(' ')}"
    message = decode(packed)
    assert message.terms.tolist() == [list(values)]
    assert msgpack.unpackb(encode(message))[2].items() >= body.items()


def test_an_invite_has_the_keys_listed_and_its_values_are_json(tmp_path):
    path, keys = tmp_path / "invite.toml", KeyPair.generate()
    write_invite(path, Invite("tcp://127.0.0.1:1", ('é\n\x7f"😀', "b"), keys.public, keys))
    text = path.read_text(encoding="utf-8")
    values = {key: json.loads(value) for key, value in re.findall(r"^(\w+) = (.*)", text, re.M)}
    assert values == tomllib.loads(text)
    listed = dict(rows("Connecting"))
    assert list(listed) == list(values), f"In {PATH}, give each key of an invite a row."
    assert listed["format"].strip() == str(FORMAT)


def test_a_mistyped_field_is_refused_with_its_type_as_the_page_names_it():
    with pytest.raises(MessageError, match=r"hello\.started_ns .* type is int"):
        decode(msgpack.packb([1, "hello", {"started_ns": 1.7e18}]))
