import json

import pytest
from jsonschema import Draft202012Validator

from schemas.alert_record import CHANGES, RECORD_COLUMNS, json_schema
from tests.conftest import ROOT
from tests.pipelines.ledger.nights import PAIRS, alert, lasting_alert, night, run

FORMAT_1 = ROOT / "tests/pipelines/ledger/format_1"
VALIDATOR = Draft202012Validator(json_schema(), format_checker=Draft202012Validator.FORMAT_CHECKER)


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    bare = alert("b", stratum="", expected=None, p_value=None, crossed_on=None, basis="reports")
    ratio = {"against": "control", "estimate": 2.6, "lower": 1.2, "upper": 7.5}
    alone = lasting_alert("c", pair="x", partner_cases=None, both_cases=None, **ratio)
    run(out / "l", night(1, alert("a"), bare, alone, definitions=PAIRS | {"x": {}}), out)
    run(out / "l", night(2, alert("a", provisional=False), definitions=PAIRS | {"x": {}}), out)
    return [json.loads(line) for line in (out / "alerts.jsonl").read_bytes().splitlines()]


def test_the_schema_describes_exactly_the_fields_that_are_written(records):
    schema = json_schema()
    Draft202012Validator.check_schema(schema)
    assert list(schema["properties"]) == RECORD_COLUMNS.names() == list(records[0])
    assert all(field["description"] for field in schema["properties"].values())


def test_records_of_each_kind_hold_to_it(records):
    assert {record["change"] for record in records} == set(CHANGES)
    for record in records:
        VALIDATOR.validate(record)


def test_records_of_the_first_release_hold_to_it():
    for line in (FORMAT_1 / "alerts.jsonl").read_bytes().splitlines():
        VALIDATOR.validate(json.loads(line))


@pytest.mark.parametrize(
    "wrong",
    [
        {"change": "deleted"},
        {"change": "withdrawn", "revision": 1},
        {"revision": 0},
        {"cases": "13"},
        {"p_value": 1.5},
        {"provisional": None},
        {"as_of": "01/03/2025"},
        {"schema_version": 2},
        {"schema_version": 3},
        {"estimate": 2.6},
        {"partner_cases": None},
        {"against": "control"},
    ],
)
def test_a_wrong_record_does_not(records, wrong):
    assert not VALIDATOR.is_valid(records[0] | wrong)


def test_no_field_may_be_left_out(records):
    for name in records[2]:
        assert not VALIDATOR.is_valid({k: v for k, v in records[2].items() if k != name})


def test_a_reader_of_the_first_schema_takes_the_papers_records_and_no_others(records):
    first = Draft202012Validator(json.loads((FORMAT_1 / "alert.schema.json").read_bytes()))
    seen = {(r["alert_id"], r["schema_version"], first.is_valid(r)) for r in records}
    assert seen == {("a", 1, True), ("b", 1, True), ("c", 2, False)}
