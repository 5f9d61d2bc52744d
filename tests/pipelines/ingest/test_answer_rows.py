import pytest

import pairwatch
from tests.pipelines.ingest.reading import parts_of, plan_of, reasons

FORMS = """id,form,arm,on,fever
1,diary,,,1
1,,A,2023-01-13,
2,,B,2023-01-14,
2,diary,,,0
2,diary,,,1
3,,B,2023-01-14,
"""


def survey(home, text, **keys):
    (home / "s.csv").write_text(text)
    subjects = {"path": "s.csv", "id": "id", "date": "on"} | keys
    subjects = {key: value for key, value in subjects.items() if value}
    return plan_of(home, {"column": "fever", "blank": "no"}, subjects=subjects)


@pytest.mark.parametrize("doses", ["first", "each"])
def test_answers_on_a_row_with_no_date_are_their_subjects(tmp_path, doses):
    status = pairwatch.analyse(survey(tmp_path, FORMS, strata="arm", doses=doses)).status
    found = status.filter(effect="x").select("stratum", "subjects", "cases").rows()
    assert found == [("A", 1, 1), ("B", 2, 1)]


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        ("2,A,2023-01-13,", {}),
        ("1,A,2023-01-13,\n1,A,2023-02-13,", {}),
        ("1,B,2023-01-13,", {"strata": "dose"}),
        ("1,A,2023-01-13,0", {"doses": "each"}),
    ],
)
def test_a_row_that_may_be_another_dose_still_needs_its_date(tmp_path, lines, keys):
    (part,) = parts_of(survey(tmp_path, f"id,dose,on,fever\n1,A,,1\n{lines}\n", **keys))
    assert reasons(part) == [(2, "date is missing")]


@pytest.mark.parametrize("keys", [{}, {"date": None}])
def test_a_where_that_leaves_out_the_answers_is_a_gap(tmp_path, keys):
    (part,) = parts_of(survey(tmp_path, FORMS, where={"form": ""}, **keys))
    assert [notice.code for notice in part.notices] == ["where-leaves-out-answers"] * 2
    assert "for 2 subject(s)" in part.notices[0].text


@pytest.mark.parametrize("keys", [{}, {"date": None}])
def test_a_where_may_leave_out_other_doses_and_other_people(tmp_path, keys):
    text = "id,dose,on,fever\n1,1,2023-01-13,\n1,2,2023-02-13,1\n2,1,2023-01-13,1\n3,2,,1\n"
    (part,) = parts_of(survey(tmp_path, text, where={"dose": 1}, **keys))
    assert part.notices == ()
