import zipfile
from datetime import date

import pytest

import pairwatch
from pipelines.errors import InputError
from pipelines.ingest.presets.left_out import NO_FIRST_REPORT
from pipelines.planfile import load_plan
from tests.pipelines.ingest.presets.cohorts import cohort_of, gaps, left_out, summary
from tests.pipelines.ingest.reading import parts_of, plan_of

SYMPTOMS = "VAERS_ID,SYMPTOM1,SYMPTOM2,SYMPTOM3,SYMPTOM4,SYMPTOM5"
# Simulated reports. Report 9 is followed up a year later, with another vaccine and a fever.
OLD = {
    "2020VAERSDATA.csv": "VAERS_ID,RECVDATE,VAX_DATE,ONSET_DATE,DIED,SYMPTOM_TEXT\n"
    "000009,12/01/2020,11/01/2020,11/02/2020,,39\xb0\n000007,12/02/2020,11/01/2020,11/30/2020,,\n",
    "2020VAERSVAX.csv": "VAERS_ID,VAX_TYPE,VAX_MANU\n000009,FLU,A\n000007,FLU,B\n000007,MMR,A\n",
    "2020VAERSSYMPTOMS.csv": f"{SYMPTOMS}\n000009,Rash,,,,\n000007,a,b,c,d,e\n000007,Rash,,,,\n",
}
NEW = {
    "2021VAERSDATA.csv": "VAERS_ID,RECVDATE,VAX_DATE,ONSET_DATE,DIED,ORDER\n"
    "0000009,01/05/2021,,,,2\n0000009,03/05/2021,,,Y,3\n0000010,01/02/2021,,,,1\n",
    "2021VAERSVAX.csv": "VAERS_ID,VAX_TYPE,VAX_MANU,ORDER\n0000009,MMR,B,2\n0000010,MMR,A,1\n",
    "2021VAERSSYMPTOMS.csv": f"{SYMPTOMS},ORDER\n0000009,Pain,,,,,2\n0000009,Fever,,,,,3\n",
}


@pytest.fixture
def vaers(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_bytes(text.encode("cp1252"))
    with zipfile.ZipFile(tmp_path / "2021VAERSData.zip", "w") as archive:
        for name, text in NEW.items():
            archive.writestr(name, text)
    return lambda x=None, y=None, **s: plan_of(
        tmp_path, x, y, preset="vaers", folder=".", subjects=s
    )


def test_the_public_reports_of_1990_and_1991(shared):
    # Reference figures that were set before this reader was written.
    plan = shared / "plans/vaers.toml"
    alerts = pairwatch.analyse(plan).alerts.select("effect", "subjects", "cases")
    assert sorted(alerts.rows()) == [("fever", 927, 374), ("seizure", 1430, 196)]
    assert cohort_of(load_plan(plan)).size == 5139
    assert left_out(load_plan(plan))[NO_FIRST_REPORT] == 2  # one id, followed up twice
    assert not gaps(load_plan(plan))


def test_an_id_is_one_subject_across_years_and_paddings(vaers):
    assert summary(vaers()) == (3, [1], [1, 2])


def test_a_vaccine_of_a_later_report_counts_from_the_first_receipt(vaers):
    assert summary(vaers(where={"VAX_TYPE": "MMR"})) == (3, [1], [1, 2])


def test_a_follow_up_is_not_known_before_it_came(vaers):
    plan = vaers(where={"VAX_TYPE": "MMR"})
    assert summary(plan, date(2021, 1, 3)) == (2, [], [1])
    assert summary(plan, date(2021, 2, 1)) == (3, [], [1, 2])


def test_where_holds_for_one_vaccine_at_a_time(vaers):
    assert summary(vaers(where={"VAX_TYPE": "FLU", "VAX_MANU": "A"})) == (1, [1], [1])


def test_a_report_lies_in_the_stratum_of_each_vaccine(vaers):
    cohort = cohort_of(vaers(strata="VAX_TYPE"))
    assert (cohort.strata, cohort.ends.tolist()) == (("FLU", "MMR"), [2, 5])


def test_windows_start_at_vaccination_and_yes_no_columns_span_reports(vaers):
    plan = vaers({"column": "DIED", "blank": "no"}, {"terms": "Rash", "window_days": [0, 7]})
    assert summary(plan) == (3, [1], [1])


def test_a_broken_vaccine_line_is_a_rejected_row(vaers, tmp_path):
    (tmp_path / "2020VAERSVAX.csv").write_text("VAERS_ID,VAX_TYPE,VAX_MANU\n000009,FLU\n")
    parts = parts_of(vaers(where={"VAX_TYPE": "FLU"}))
    assert [row[:2] for p in parts for row in p.rejected.rows()] == [("2020VAERSVAX.csv", 2)]


def test_an_incomplete_or_doubled_year_is_refused(vaers, tmp_path):
    (tmp_path / "2021VAERSVAX.csv").write_text(NEW["2021VAERSVAX.csv"])
    assert summary(vaers())[0] == 3
    (tmp_path / "2021VAERSVAX.csv").write_text("VAERS_ID\n")
    with pytest.raises(InputError, match="different versions"):
        parts_of(vaers())
    (tmp_path / "2020VAERSSYMPTOMS.csv").unlink()
    with pytest.raises(InputError, match=r"2020VAERSSYMPTOMS\.csv is missing"):
        parts_of(vaers())


def test_a_follow_up_counts_only_with_its_first_report(vaers, tmp_path):
    assert not left_out(vaers())
    for name in OLD:
        (tmp_path / name).unlink()
    assert summary(vaers()) == (1, [], [])
    assert left_out(vaers()) == {NO_FIRST_REPORT: 2}


def test_a_missing_year_and_reports_without_symptoms_are_gaps(vaers, tmp_path):
    assert set(gaps(vaers())) == {"incomplete-reports"}
    assert "SYMPTOMS.csv has no reaction for 1 of 2" in gaps(vaers())["incomplete-reports"]
    for name in OLD:
        (tmp_path / name).rename(tmp_path / name.replace("2020", "2018"))
    assert "no reports of 2019, 2020," in gaps(vaers())["missing-period"]


def test_an_effect_may_ask_about_its_own_report(vaers, tmp_path):
    died = {"where": {"DIED": "Y"}}
    assert summary(vaers(died, died | {"terms": "Pain"})) == (3, [1], [])
    late = {"terms": "Rash", "where": {"ONSET_DATE": {"min": "2020-11-03"}}}
    assert summary(vaers(late))[1] == [2]
    data = tmp_path / "2020VAERSDATA.csv"
    data.write_bytes(data.read_bytes() + b"000008,12/03/2020,,,Y,\n")
    assert summary(vaers(died))[1] == [1, 3]
    with pytest.raises(InputError, match="VAX_TYPE describes"):
        parts_of(vaers({"where": {"VAX_TYPE": "FLU"}}))


def test_conditions_controls_and_traits_may_rest_on_vaccines(vaers, tmp_path):
    assert summary(vaers(where={"VAX_TYPE": {"not": "MMR"}}))[0] == 2
    effect = {"terms": "Rash", "window_days": [0, 7], "against": "control", "unacceptable_ratio": 2}
    plan = plan_of(
        tmp_path,
        preset="vaers",
        folder=".",
        subjects={"where": {"VAX_TYPE": "FLU"}, "describe": "VAX_MANU"},
        control={"where": {"VAX_MANU": "B"}},
        effects={"x": effect},
        pairs=[{"x": "x", "rule": "lasting"}],
    )
    rows = parts_of(plan)[0].rows.select("id", "control", "trait:vax_manu").rows()
    assert rows == [("9", False, "A"), ("7", True, "B")]
    any_vaccine = plan.model_copy(update={"subjects": None})
    assert parts_of(any_vaccine)[0].rows.filter("kept").is_empty()
    assert left_out(any_vaccine) == {
        "is both watched and a control": 3 * 2 + 2
    }  # reports x vaccines


def test_an_onset_may_be_a_number_of_days(tmp_path):
    files = {
        "DATA": "VAERS_ID,RECVDATE,VAX_DATE,NUMDAYS\n1,02/01/2021,01/01/2021,0\n2,02/02/2021,,9\n",
        "VAX": "VAERS_ID\n1\n2\n",
        "SYMPTOMS": f"{SYMPTOMS}\n1,Rash,,,,\n2,Rash,,,,\n",
    }
    for kind, text in files.items():
        (tmp_path / f"2021VAERS{kind}.csv").write_text(text)
    effect = {"terms": "Rash", "window_days": [0, 7]}
    plan = plan_of(tmp_path, effect, preset="vaers", folder=".", events={"onset_day": "NUMDAYS"})
    assert summary(plan) == (2, [1], [1])
