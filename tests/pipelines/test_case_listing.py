"""The listing and the descriptions of an alert, against the campaign's own files."""

import collections
import stat
from datetime import date, timedelta

import openpyxl
import polars as pl
import pytest

import pairwatch
from pipelines.cli.main import main
from pipelines.demo import write_bad_lot
from pipelines.demo.bad_lot import BAD_LOT
from tests.campaigns import read_csv

DOSES = """\
id,given,lot,terms
007,2025-01-01,=SUM(A1),x
é2,2025-01-02,A,x
p3,2025-01-03,a,x
p4,2025-01-04,B,x
p5,2025-01-05,,x
p6,2025-01-06,B,x
"""
EVENTS = """\
id,term,onset
p3,Pyrexia,2025-01-06
007,Fever;Cough,2025-01-01
p3,Fever,2025-01-04
p3,Rash,2025-01-04
é2,Fever,2025-03-01
p5,Fever,2025-01
p6,Fever,2025-01-08
"""
PLAN = """
name = "small"
[subjects]
path = "doses.csv"
id = "id"
date = "given"
describe = ["lot", "terms"]
[events]
path = "events.csv"
id = "id"
term = "term"
separator = ";"
onset = "onset"
[effects.fever]
terms = ["Fever", "Pyrexia"]
window_days = [0, 7]
[effects.rash]
terms = ["Rash"]
[[pairs]]
x = "fever"
y = "rash"
limits = { n = 9, k_x = 2, k_y = 5 }
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    """The id of the one alert of a run in the working folder."""
    monkeypatch.chdir(tmp_path)
    for name, text in {"doses.csv": DOSES, "events.csv": EVENTS, "plan.toml": PLAN}.items():
        (tmp_path / name).write_text(text, "utf-8")
    pairwatch.run("plan.toml", as_of="2025-04-01")
    return pairwatch.alerts("plan.toml")["alert_id"].item()


def test_every_case_is_listed_and_those_at_the_crossing_are_marked(small):
    listing = pairwatch.cases("plan.toml", small[:5])
    shown = ["id", "terms", "days_to_onset", "counted", "partner_case", "lot", "event_row"]
    assert listing.table.select(*shown, "subject_row").rows() == [
        ("007", "Fever", 0, True, False, "=SUM(A1)", 3, 2),
        ("p3", "Fever; Pyrexia", 1, True, True, "a", 4, 4),
        ("p5", "Fever", None, True, False, "", 7, 6),
        ("p6", "Fever", 2, False, False, "B", 8, 7),
    ]
    first = listing.table.row(0, named=True)
    assert first["exposed_on"] == first["onset"] == date(2025, 1, 1)
    assert (first["event_file"], first["partner"]) == ("events.csv", "rash")
    assert first["terms (subjects)"] == "x"
    assert not listing.changed and "007" not in repr(listing).replace(small, "")


def test_the_files_are_private_and_keep_text_as_text(small, tmp_path):
    for name in ("cases.csv", "cases.xlsx") * 2:
        assert main(["cases", "plan.toml", small, "--file", name]) == 0
        assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600
    assert pl.read_csv("cases.csv", infer_schema=False)["id", "lot"].row(0) == ("007", "'=SUM(A1)")
    sheet = openpyxl.load_workbook("cases.xlsx")["Cases"]
    cells = {head.value: cell for head, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (cells["lot"].value, cells["lot"].data_type) == ("=SUM(A1)", "s")
    assert (cells["id"].value, cells["onset"].value.date()) == ("007", date(2025, 1, 1))


@pytest.mark.parametrize(("name", "cause"), [("doses.csv", "left as it is"), ("c.txt", ".xlsx")])
def test_another_file_is_never_replaced(small, tmp_path, name, cause, capsys):
    assert main(["cases", "plan.toml", small, "--file", name]) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "doses.csv").read_text("utf-8") == DOSES


def test_changed_data_is_said_and_the_recorded_crossing_is_kept(small, tmp_path, capsys):
    (tmp_path / "events.csv").write_text(EVENTS + "p4,Fever,2025-01-05\n", "utf-8")
    assert main(["cases", "plan.toml", small, "--file", "cases.csv"]) == 0
    printed = capsys.readouterr().out
    assert "Counted at the alert: 4." in printed and "p4" not in printed
    assert "The data has changed" in printed and "the record counts 3" in printed


def test_ids_that_excel_would_change_are_warned_of_in_csv_alone(small):
    said = {n: pairwatch.cases("plan.toml", small, file=n).about[-1] for n in ("c.csv", "c.xlsx")}
    assert "Excel would change values of id " in said["c.csv"] and "Excel" not in said["c.xlsx"]


def test_a_study_day_counts_from_the_first_dose_and_the_delay_from_the_cases_own(tmp_path):
    (tmp_path / "d.csv").write_text("id,on\n10,2025-01-01\n10,2025-02-01\n9,2025-02-01\n")
    (tmp_path / "e.csv").write_text("id,t,day\n10,Fever,34\n9,Fever,2\n")
    plan, out = tmp_path / "plan.toml", tmp_path / "out"
    plan.write_text(
        'name = "t"\nsubjects = { path = "d.csv", id = "id", date = "on", doses = "each" }\n'
        'events = { path = "e.csv", id = "id", term = "t", study_day = "day" }\n'
        'pairs = [{ x = "fever", rule = "lasting" }]\n'
        '[effects.fever]\nterms = "Fever"\nwindow_days = [0, 7]\n'
        "acceptable = 0.01\nunacceptable = 0.2"
    )
    pairwatch.run(plan, out=out, as_of="2025-04-01")
    table = pairwatch.cases(plan, pairwatch.alerts(plan, out=out)["alert_id"].item(), out=out).table
    assert table["id", "onset", "days_to_onset"].rows() == [
        ("9", date(2025, 2, 2), 1),
        ("10", date(2025, 2, 3), 2),
    ]


@pytest.mark.parametrize(
    ("old", "new", "how"),
    [("rash", "spots", "it is gone"), ("[0, 7]", "[0, 1]", "window_days was")],
)
def test_a_pair_that_changed_or_left_the_plan_is_refused(small, tmp_path, old, new, how):
    (tmp_path / "plan.toml").write_text(PLAN.replace(old, new))
    with pytest.raises(pairwatch.InputError, match=f"no longer in the plan.*{how}"):
        pairwatch.cases("plan.toml", small)


def test_the_papers_alert_is_described_up_to_its_crossing(small, tmp_path):
    rows = read_csv(tmp_path / "pairwatch-out/small/descriptions.csv")
    found = [(r["value"], r["subjects"], r["cases"]) for r in rows if r["column"] == "lot"]
    assert set(found[:2]) == {("'=SUM(A1)", "1", "1"), ("(blank)", "1", "1")}
    assert found[2:] == [("A", "2", "1"), ("B", "1", "0")]
    days = {r["value"]: r["cases"] for r in rows if r["column"] == "(days to onset)"}
    assert days == {"0": "1", "1": "1", "(unknown)": "1"}


def test_the_demos_bad_lot_leads_its_rise_and_no_id_is_published(tmp_path):
    plan, out = write_bad_lot(tmp_path), tmp_path / "out"
    pairwatch.run(plan, out=out, as_of="2025-10-01")
    alert = pairwatch.alerts(plan, out=out).row(0, named=True)
    doses = {row["person"]: row for row in read_csv(tmp_path / "doses.csv")}
    hives = {r["person"] for r in read_csv(tmp_path / "events.csv") if r["reaction"] == "Urticaria"}
    first, last = str(alert["rise_on"]), str(alert["crossed_on"])
    rise = [row for row in doses.values() if first <= row["given_on"] <= last]
    subjects = collections.Counter(row["lot"] for row in rise)
    cases = collections.Counter(row["lot"] for row in rise if row["person"] in hives)

    lots = pl.read_csv(out / "descriptions.csv").filter(column="lot")
    assert lots["value"][0] == BAD_LOT and lots["cases"].sum() == alert["rise_cases"]
    assert set(lots["value", "subjects", "cases"].rows()) == {
        (lot, count, cases[lot]) for lot, count in subjects.items()
    }
    listing = pairwatch.cases(plan, alert["alert_id"], out=out)
    table = listing.table
    assert f"rise: {cases.total()}, with `exposed_on` from {first} to {last}" in listing.about[2]
    assert set(table["id"]) == hives
    assert set(table.filter("counted")["id"]) == {p for p in hives if doses[p]["given_on"] <= last}
    assert not any(b"SIM-" in file.read_bytes() for file in out.iterdir())


def test_a_second_cycle_counts_only_its_own_cases_from_daily_totals(tmp_path):
    days = [date(2025, 1, 1) + timedelta(day) for day in range(90)]
    sick = [(f"{d}-{i}", d) for d in (days[0], days[80]) for i in range(25)]
    (tmp_path / "t.csv").write_text("day,n\n" + "".join(f"{day},100\n" for day in days))
    (tmp_path / "e.csv").write_text("id,day,t\n" + "".join(f"{p},{d},Fever\n" for p, d in sick))
    (tmp_path / "plan.toml").write_text(
        'name = "t"\nsubjects = { path = "t.csv", date = "day", count = "n" }\n'
        'events = { path = "e.csv", id = "id", date = "day", term = "t" }\n'
        'effects.fever = { terms = "Fever", acceptable = 0.01, unacceptable = 0.02 }\n'
        'pairs = [{ x = "fever", rule = "lasting" }]'
    )
    plan, out = tmp_path / "plan.toml", tmp_path / "out"
    pairwatch.run(plan, out=out, as_of="2025-04-01")
    second = pairwatch.alerts(plan, out=out).filter(cycle=2)["alert_id"].item()
    table = pairwatch.cases(plan, second, out=out).table
    assert set(table["id", "counted"].rows()) == {(p, day == days[80]) for p, day in sick}
    assert table["partner"].null_count() == table["subject_row"].null_count() == 50


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["xanomeline", "xanomeline-placebo", "mmr-self", "vaers-lasting", "survey"]
)
def test_the_marked_cases_of_real_alerts_are_those_that_the_alert_counts(shared, tmp_path, name):
    plan = shared / "plans" / f"{name}.toml"
    pairwatch.run(plan, out=tmp_path)
    alerts = pairwatch.alerts(plan, out=tmp_path)
    assert alerts.height
    for alert_id, count in alerts["alert_id", "cases"].rows():
        listing = pairwatch.cases(plan, alert_id, out=tmp_path)
        assert (listing.table["counted"].sum(), listing.changed) == (count, False)


@pytest.mark.slow
def test_a_faers_listing_leaves_out_the_follow_ups_of_older_cases(shared, tmp_path):
    """REAC has the term on six rows. The cases of all but these two were first received earlier."""
    plan = tmp_path / "plan.toml"
    plan.write_text(
        f'name = "f"\npreset = "faers"\nfolder = "{(shared / "data" / "faers").as_posix()}"\n'
        'subjects = { describe = ["sex"] }\npairs = [{ x = "g", rule = "lasting" }]\n'
        'effects.g = { terms = ["Gynaecomastia"], acceptable = 0.0005, unacceptable = 0.02 }'
    )
    pairwatch.run(plan, out=tmp_path)
    alert_id = pairwatch.alerts(plan, out=tmp_path)["alert_id"].item()
    table = pairwatch.cases(plan, alert_id, out=tmp_path).table
    assert table["id", "event_row", "sex"].rows() == [
        ("13410821", 103, "M"),
        ("13492195", 175, "M"),
    ]
