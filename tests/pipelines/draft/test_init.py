import re
import tomllib
from argparse import Namespace
from pathlib import Path

import pytest

import pairwatch
from pipelines.cli import init
from pipelines.errors import InputError
from pipelines.planfile import parse_plan


@pytest.fixture
def draft(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*names, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_bytes(text.encode())
        assert init.main(Namespace(files=[Path(name) for name in names or ["."]])) == 0
        return capsys.readouterr().out

    return run


def with_rates(text):
    text = re.sub(r"# acceptable =.*", "acceptable = 0.1", text)
    return tomllib.loads(re.sub(r"# unacceptable =.*", "unacceptable = 0.3", text))


DOSES = (
    "Site ID;Patient ID;Birth date;Vaccinated on\n1;01;1950-01-01;2021-01-31\n1;02;;2021-02-01\n"
)
EVENTS = "Patient ID,Onset,Reaction\n01,2021-02-01,Rash; Fever\n02,2021-02-02,fever\n"


def test_two_line_lists_give_a_plan_that_runs_once_it_has_rates(draft):
    text = draft("events.csv", "doses.csv", doses=DOSES, events=EVENTS)
    with pytest.raises(InputError, match="needs `acceptable`"):
        parse_plan(tomllib.loads(text))
    plan = with_rates(text)
    assert plan["subjects"] == {"path": "doses.csv", "id": "Patient ID", "date": "Vaccinated on"}
    assert (plan["events"]["separator"], plan["events"]["onset"]) == (";", "Onset")
    status = pairwatch.analyse(plan).status
    assert sorted(status.select("effect", "cases").rows()) == [("fever", 2), ("rash", 1)]


def test_daily_drops_become_a_glob_and_totals_a_count(draft):
    totals = "day,doses\n2021-01-31,500\n"
    events = "case id,dose date,term\n1,2021-01-31,Rash\n2,2021-01-31,Pain\n"
    plan = with_rates(draft(day1=totals, day2=totals.replace("31", "30"), events=events))
    assert plan["subjects"] == {"path": "day*.csv", "count": "doses", "date": "day"}
    assert pairwatch.analyse(plan).status["cycle"].to_list() == [1, 1]


def test_an_event_list_alone_counts_reports(draft):
    assert with_rates(draft(events=EVENTS))["basis"] == "reports"


def test_an_open_date_order_is_left_to_the_analyst(draft):
    text = draft(doses="id,date,fever,rash\n1,01/02/2021,Y,N\n")
    assert '\n# date_order = "dmy"' in text
    assert with_rates(text)["effects"]["fever"]["column"] == "fever"


def test_a_cell_cannot_write_keys_or_escape_codes_into_the_plan(draft):
    term = 'Rash"\\ \x1b[2J\u202e # ] x = 1'
    text = draft(events='id,term,"a\nlag_days = 9"\n1,"' + term.replace('"', '""') + '",\n')
    plan = tomllib.loads(text)
    assert "\x1b" not in text and "lag_days" not in plan["events"]
    assert plan["effects"]["first"]["terms"] == [term]


@pytest.mark.parametrize(
    ("names", "preset"),
    [
        (["vaers"], "vaers"),
        (["faers/faers_ascii_2017q2.zip"], "faers"),
        (["cdisc-pilot/adsl.json", "cdisc-pilot/adae.json"], "adam"),
        (["cdisc-pilot/dm.xpt", "cdisc-pilot/ae.xpt"], "sdtm"),
        (["vaccine-survey"], None),
    ],
)
def test_the_public_data_gives_plans_that_run(draft, shared, names, preset):
    plan = with_rates(draft(*(shared / "data" / name for name in names)))
    assert plan.get("preset") == preset
    assert pairwatch.analyse(plan).status["cases"].sum() > 0


@pytest.mark.parametrize(("name", "message"), [("none.csv", "does not exist"), (".", "no table")])
def test_nothing_to_draft_from(draft, name, message):
    with pytest.raises(InputError, match=message):
        draft(name)


def test_columns_are_told_from_their_neighbours_and_rivals_are_named(draft):
    text = draft(
        doses="id,patient_id,consent_date,start_date\n1,P1,2024-12-01,2025-01-01\n",
        events="id,patient_id,event_severity,event_name,event_end_date,event_start_date\n"
        "1,P1,mild,Rash,2025-02-20,2025-01-02\n",
    )
    plan = tomllib.loads(text)
    assert plan["subjects"] == {"path": "doses.csv", "id": "patient_id", "date": "start_date"}
    keys = {"id": "patient_id", "term": "event_name", "onset": "event_start_date"}
    assert plan["events"] == {"path": "events.csv"} | keys
    rivals = {"date": "consent_date", "onset": "event_end_date", "term": "event_severity"}
    for key, rival in (rivals | {"id": "id"}).items():
        assert re.search(f'\n{key} = .*; or "{rival}"', text)


@pytest.mark.parametrize(
    "names", [["Reaction 1 (PT)", "Reaction 2 (PT)"], ["reaction_1", "other_reaction"]]
)
def test_every_column_of_terms_is_read(draft, names):
    text = draft(events=f"id,{','.join(names)},symptom notes\n1,Rash,Fever,itchy\n")
    assert tomllib.loads(text)["events"]["term"] == names
    assert re.search('\nterm = .*; or "symptom notes"', text)


@pytest.mark.parametrize(("other", "count"), [("daily_doses", "daily_doses"), ("week", None)])
def test_a_running_total_is_never_the_count(draft, other, count):
    text = draft(totals=f"date,cumulative_doses,{other}\n2025-01-02,200,9\n", events=EVENTS)
    assert tomllib.loads(text)["subjects"].get("count") == count
    assert re.search('count = .*; or "cumulative_doses"', text)
