import re
import tomllib

import pytest

import pairwatch
from pipelines.errors import InputError
from pipelines.planfile import parse_plan
from tests.pipelines.draft.drafts import cases, with_rates

DOSES = (
    "Site ID;Patient ID;Birth date;Vaccinated on\n1;01;1950-01-01;2021-01-31\n1;02;;2021-02-01\n"
)
EVENTS = "Patient ID,Onset,Reaction\n01,2021-02-01,Rash; Fever\n02,2021-02-02,fever\n"


def test_two_line_lists_give_a_plan_that_runs_once_it_has_rates(draft):
    text = draft("events.csv", "doses.csv", doses=DOSES, events=EVENTS)
    with pytest.raises(InputError, match="needs `acceptable`"):
        parse_plan(tomllib.loads(text))
    plan = with_rates(text)
    keys = {"id": "Patient ID", "date": "Vaccinated on", "ties": "shuffled"}
    assert plan["subjects"] == {"path": "doses.csv"} | keys
    assert plan["pairs"] == [{"x": "fever", "y": "rash", "rule": "lasting"}]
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
    plan = with_rates(draft(events=EVENTS))
    assert plan["basis"] == "reports"
    assert "rule" not in plan["pairs"][0]
    received = draft(events=EVENTS.replace("Onset", "Received"))
    assert 'rule = "lasting"' in received and cases(received) == {"fever": 2, "rash": 1}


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
    assert (plan["subjects"]["id"], plan["subjects"]["date"]) == ("patient_id", "start_date")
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


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["Fever, Rash", "Rash, Pain", "Pain", "Fever, Cyst (left; small)"], ","),
        (["Fever, Rash", "Rash, Pain", "Pain", "Fever, Pain", "Cyst; small"], ","),
        (["Pain, chest; Rash", "Rash; Fever", "Fever", "Pain, back"], ";"),
        (["Fever|Rash", "Cyst (left; small)"], "|"),
        (["Fever\nRash", "Rash, itchy"], "\n"),
        (["fever rash", "rash", "fever", "sore_arm fever", "sore_arm"], " "),
        (["Fever + Rash", "Rash", "Fever"], "+"),
        (["Pain, chest", "Pain, back", "Rash, chest", "Rash, back"], None),
        (["Cyst (left; small)", "Site pain", "Site rash", "Pain", "Rash", "Nausea/vomiting"], None),
    ],
)
def test_the_separator_is_the_mark_between_terms(draft, cells, separator):
    text = draft(events="id,term\n" + "".join(f'{i},"{c}"\n' for i, c in enumerate(cells)))
    assert tomllib.loads(text)["events"].get("separator") == separator


@pytest.mark.parametrize(
    ("name", "common", "rare"), [("AEPT", "a", "b"), ("x7", "Rash", "Pain"), ("co", "kyla", "dna")]
)
def test_terms_are_found_under_any_name(draft, name, common, rare):
    common, rare = f"{common} one", f"{rare} two"
    rows = f"1,Drug,1,Oslo,{common}\n1,Drug,1,Oslo,{rare}\n2,Placebo,0,Oslo,{common}\n"
    plan = tomllib.loads(draft(trial=f"usubjid,arm,armn,town,{name}\n{rows}"))
    assert plan["events"]["term"] == name
    assert [effect["terms"] for effect in plan["effects"].values()] == [[common], [rare]]


def test_a_column_that_sorts_subjects_into_groups_is_no_effect(draft):
    plan = tomllib.loads(draft(trial="id,seq,armn,female,died,q7\n1,1,1,0,1,0\n2,1,0,1,0,1\n"))
    assert list(plan["effects"]) == ["died", "q7"]


@pytest.mark.parametrize(
    "files",
    [
        {
            "adsl": "USUBJID,ARM,SAFFL,RFSTDTC\n1,A,Y,2024-05-13\n2,A,N,\n",
            "adae": "USUBJID,AEDECOD,TRTEMFL\n1,Rash,Y\n1,Pain,Y\n1,Ulcer,N\n2,Rash,Y\n",
        },
        {
            "dm": "USUBJID,RFSTDTC\n1,2024-05-13\n3,2024-05-14\n",
            "ae": "USUBJID,AETERM\n1,Rash\n1,Pain\n",
        },
    ],
)
def test_cdisc_files_that_lack_standard_columns_get_a_plain_draft(draft, files):
    text = draft(**files)
    assert "preset" not in tomllib.loads(text) and "preset needs columns" in text
    assert cases(text) == {"rash": 1, "pain": 1}


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp932", ["識別番号", "有害事象", "頭痛", "悪心"]),
        ("gb18030", ["报告编号", "不良反应名称", "发热", "皮疹"]),
        ("cp949", ["보고번호", "이상사례", "발열", "두통"]),
        ("cp1251", ["Номер", "Реакция", "Лихорадка", "Головная боль"]),
    ],
)
def test_another_script_is_read_in_its_code_page(draft, page, words):
    number, term, common, rare = words
    events = f"{number},{term}\n1,{common}\n2,{common}\n2,{rare}\n"
    text = draft(encoding=page, people=f"{number}\n1\n2\n3\n", reports=events)
    keys = {"path": "reports.csv", "encoding": page, "id": number, "term": term}
    assert tomllib.loads(text)["events"] == keys
    assert cases(text) == {"first": 2, "second": 1}


def test_a_western_code_page_is_only_pointed_out(draft):
    text = draft(encoding="cp1252", events="id,term\n1,Fièvre\n2,Céphalée à 39°C\n")
    assert '"Fièvre"' in text and "\n# encoding = " in text
    assert "encoding" not in draft(events="id,term\n1,Fièvre\n2,発熱\n")
