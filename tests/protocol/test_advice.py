"""One message, worded for the command line, a case file and Python."""

import ast
import pickle
import shlex
import tomllib

import pytest

from protocol.advice import Advice, InputFile, Option, in_case_file, in_python, on_command_line
from protocol.errors import OpenQuestionError, located, reading, worded

PRICES = InputFile("prices", flag_prefix="prices-")
ANSWERS = [
    ("unit", "kWh", ["--unit", "kWh"]),
    ("unit", "0.1 kWh", ["--unit", "0.1 kWh"]),
    ("cumulative", False, ["--no-cumulative"]),
    ("each_file", "period", ["--each-file", "period"]),
    ("dates", "day-first", ["--dates", "day-first"]),
    ("column", 3, ["--column", "3"]),
    ("roles", {"a b": "import", "c": "export"}, ["--role", "a b=import", "--role", "c=export"]),
    ("accept_loads", ['O\'Neill "2"'], ["--accept-load", 'O\'Neill "2"']),
    ("shift", "loads", ["--shift", "loads"]),
]


@pytest.mark.parametrize(("name", "value", "arguments"), ANSWERS)
def test_advice_can_be_pasted_where_it_is_meant_for(name, value, arguments):
    parts = [Option(name, [value])]
    assert shlex.split(on_command_line(parts)) == arguments
    assert tomllib.loads(in_case_file(parts)) == {name: value}
    (keyword,) = ast.parse(f"f({in_python(parts)})").body[0].value.keywords
    assert {keyword.arg: ast.literal_eval(keyword.value)} == {name: value}


def test_each_file_has_its_own_flags_or_else_its_keys():
    advice = Advice("Add ", Option("cumulative", [False]), ".")
    assert advice.about(PRICES) == "Add --no-prices-cumulative."
    assert advice.about(InputFile("errors")) == (
        "Add cumulative = false. In a case file, write errors = { path = ..., cumulative = ... }."
    )


def test_a_users_text_that_looks_like_an_option_stays_as_it_is():
    assert in_case_file(["There is no column 'a --unit kWh'."]).endswith("'a --unit kWh'.")


def test_a_question_keeps_its_option_and_choices_on_its_way_to_the_user():
    with (
        pytest.raises(OpenQuestionError) as caught,
        worded(in_case_file),
        located("a.csv"),
        reading(PRICES),
    ):
        raise OpenQuestionError("Add ", Option("unit", ["W"]), " or ", Option("unit", ["kW"]), ".")
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error).startswith('a.csv: Add unit = "W" or unit = "kW". In a case file, write pri')
    assert error.option == "unit"
    assert error.choices == ["W", "kW"]
