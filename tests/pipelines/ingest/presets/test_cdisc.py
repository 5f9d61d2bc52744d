import json
import tomllib
import zipfile
import zlib
from datetime import date

import pytest

import pairwatch
from pipelines.errors import InputError
from pipelines.ingest.sources import resolve_plan
from tests.pipelines.ingest.presets.cohorts import left_out, summary
from tests.pipelines.ingest.reading import parts_of, plan_of, reasons, rows

# Worked out row by row, apart from this code, for the public pilot study.
ALERTS = [
    ("Xanomeline High Dose", "dizziness", 44, 6),
    ("Xanomeline High Dose", "itch", 24, 13),
    ("Xanomeline Low Dose", "dizziness", 54, 6),
    ("Xanomeline Low Dose", "itch", 21, 13),
]


@pytest.mark.parametrize("form", ["xpt", "csv", "json", "adam"])
def test_the_pilot_study_gives_the_same_alerts_in_every_form(shared, form):
    plan = tomllib.loads((shared / "plans/xanomeline.toml").read_text())
    folder = shared / "data/cdisc-pilot"
    if form == "adam":
        del plan["subjects"], plan["events"]
        plan |= {"preset": "adam", "folder": str(folder)}
    else:
        plan["subjects"]["path"] = str(folder / f"adsl.{form}")
        plan["events"]["path"] = str(folder / f"adae.{form}")
    analysis = pairwatch.analyse(plan)
    assert sorted(analysis.alerts.select("stratum", "effect", "subjects", "cases").rows()) == ALERTS
    assert analysis.rejected.is_empty()


def test_sdtm_finds_the_dosed_subjects_and_emergent_events_that_the_sponsor_derived(shared):
    def kept(preset, role, *columns):
        parts = parts_of(plan_of(shared / "data", preset=preset, folder="cdisc-pilot"), role)
        return sorted(row for p in parts for row in p.rows.filter("kept").select(columns).rows())

    assert len(kept("sdtm", "subjects", "id")) == 254
    assert kept("sdtm", "subjects", "id", "date") == kept("adam", "subjects", "id", "date")
    assert kept("sdtm", "events", "id", "terms") == kept("adam", "events", "id", "terms")


STUDY = {
    "DM.csv": "USUBJID,RFXSTDTC,ACTARM\n1,2021-03-10T09:00,A\n2,,B\n3,,\n4,,B\n5,2021-03,A\n",
    "ex.csv": "USUBJID,EXSTDTC,EXOCCUR\n2,2021-03-20,\n2,2021-03-12,Y\n4,2021-03-01,N\n",
    "ae.csv": "USUBJID,AEDECOD,AESTDTC,AEENDTC\n1,Before,2021-03-09,\n1,Same day,2021-03-10,\n"
    "1,Same month,2021-03,\n1,Month before,2021-02,\n1,Undated,,\n1,Ended before,,2021-03-01\n",
}


def test_sdtm_from_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
        for name, text in STUDY.items():
            archive.writestr(f"sdtm/{name}", text)
    dm, _, ae = parts_of(plan_of(tmp_path, preset="sdtm", folder="study.zip"))
    dosed = [("1", date(2021, 3, 10), True), ("2", date(2021, 3, 12), True)]
    assert rows(dm, "id", "date", "kept") == [*dosed, ("3", None, False), ("4", None, False)]
    assert reasons(dm) == [(6, "date is partial")]
    assert ae.rows.filter("kept")["terms"].to_list() == ["Same day", "Same month", "Undated"]


def test_the_plans_keys_win_and_its_where_adds_to_the_presets(tmp_path):
    (tmp_path / "adsl.csv").write_text("x")
    subjects = {"where": {"SEX": "F"}, "strata": [], "date": "RANDDT"}
    keys = {"preset": "adam", "folder": ".", "subjects": subjects}
    plan = resolve_plan(plan_of(tmp_path, {"column": "DTHFL"}, **keys))
    assert plan.subjects.where == {"SAFFL": ("Y",), "SEX": ("F",)}
    assert (plan.strata, plan.subjects.date, plan.events) == ((), "RANDDT", None)
    assert resolve_plan(plan) == plan
    with pytest.raises(InputError, match="finds no adae"):
        resolve_plan(plan_of(tmp_path, **keys))


def test_two_deliveries_in_one_folder_are_refused(tmp_path):
    for name in ("march", "april"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "adsl.csv").write_text("x")
    with pytest.raises(InputError, match="several places: april, march"):
        resolve_plan(plan_of(tmp_path, preset="adam", folder="."))


def test_compressed_dataset_json_is_found(shared, tmp_path):
    for name in ("adsl", "adae"):
        about = json.loads((shared / f"data/cdisc-pilot/{name}.json").read_bytes())
        records = about.pop("rows")
        lines = "".join(f"{json.dumps(line)}\n" for line in (about, *records))
        (tmp_path / f"{name}.dsjc").write_bytes(zlib.compress(lines.encode()))
    size, cases, _ = summary(plan_of(tmp_path, {"terms": "Pruritus"}, preset="adam", folder="."))
    assert (size, len(cases)) == (254, 8 + 21 + 26)


def test_sdtm_and_adam_agree_on_conditions_and_study_days(shared):
    def plan(preset, **events):
        effect = {"terms": "Pruritus", "window_days": [0, 30], "where": {"AESEV": {"not": "MILD"}}}
        keys = {"subjects": {"where": {"AGE": {"min": 70}}}, "events": events}
        return plan_of(shared / "data", effect, preset=preset, folder="cdisc-pilot", **keys)

    expected = summary(plan("adam"))
    assert 0 < len(expected[1]) < 55 and expected[0] < 254
    assert summary(plan("adam", study_day="ASTDY")) == expected
    assert summary(plan("sdtm", study_day="AESTDY")) == summary(plan("sdtm"))
    assert left_out(plan("sdtm"))["never dosed"] == 52
    assert left_out(plan("sdtm"), "events")["before the first dose"] > 0
