from datetime import date

import pytest

from pipelines.errors import InputError
from tests.pipelines.ingest.presets.cohorts import cohort_of, summary
from tests.pipelines.ingest.reading import parts_of, plan_of

DEMO = "primaryid$caseid$caseversion$init_fda_dt$ fda_dt$sex\n"
DRUG = "primaryid$caseid$role_cod$drugname$prod_ai\n"
# Simulated cases. 5 starts in AERS; 6 has two AERS reports; 7 changes drug; 8 is deleted.
QUARTERS = {
    "aers/DEMO12Q3.TXT": "ISR$CASE$FDA_DT$GNDR_COD\n900$5$20120702$F$US$\n"
    "902$6$20120801$M$US$\n901$6$20120701$M$US$\n",
    "aers/DRUG12Q3.TXT": 'ISR$ROLE_COD$DRUGNAME\n900$PS$A$\n901$PS$"B$\n902$SS$A$\n902$PS$5" B$\n',
    "aers/REAC12Q3.TXT": "ISR$PT\n900$RASH$\n901$FEVER$\n902$RASH$\n",
    "q4/ascii/demo12q4.txt": f"\ufeff{DEMO}52$5$2$20121001$20121001$F\n79$7$9$$20121002$M\n"
    "81$8$1$20121003$20121003$F\n",
    "q4/ascii/drug12q4.txt": f"{DRUG}52$5$PS$A$a\n52$5$C$B$b\n79$7$PS$A$a\n81$8$PS$A$a\n",
    "q4/ascii/reac12q4.txt": "primaryid$caseid$pt\n52$5$Fever\n79$7$Fever\n81$8$Fever\n",
    "q1/ASCII/DEMO13Q1_new.txt": f"{DEMO}710$7$10$20121002$20130105$M\n",
    "q1/ASCII/DRUG13Q1.txt": f"{DRUG}710$7$PS$B$b\n",
    "q1/ASCII/REAC13Q1.txt": "primaryid$caseid$pt\n710$7$Rash\n",
    "q1/Deleted/DELETE13Q1.txt": " \n8\n",
}


@pytest.fixture
def faers(tmp_path):
    for name, text in QUARTERS.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
    return lambda **subjects: plan_of(tmp_path, preset="faers", folder=".", subjects=subjects)


def test_the_public_sample(shared):
    plan = plan_of(shared / "data", {"terms": "Gynaecomastia"}, preset="faers", folder="faers")
    size, cases, _ = summary(plan)
    assert (size, len(cases)) == (100, 6)


def test_each_case_counts_in_its_highest_version_from_its_first_receipt(faers):
    # By first receipt the order is 6, 5, 7.
    assert summary(faers()) == (3, [2], [1, 3])
    assert all(part.rejected.is_empty() for part in parts_of(faers(strata="drugname")))


def test_an_earlier_date_sees_the_versions_of_its_time(faers):
    assert summary(faers(), date(2012, 7, 15)) == (2, [1], [2])
    assert summary(faers(), date(2012, 12, 31)) == (3, [2, 3], [1])


def test_where_looks_at_the_suspect_drugs_of_the_current_version(faers):
    assert summary(faers(where={"drugname": "A"})) == (2, [2], [1])
    assert summary(faers(where={"drugname": "B"})) == (1, [], [1])
    assert summary(faers(where={"drugname": "B", "role_cod": "C"})) == (1, [1], [])


def test_old_column_names_answer_to_the_new(faers):
    assert cohort_of(faers(strata="sex")).ends.tolist() == [1, 3]
    with pytest.raises(InputError, match=r"DRUG12Q3\.TXT has no column 'prod_ai'"):
        parts_of(faers(where={"prod_ai": "a"}))


def test_a_version_without_reactions_still_supersedes(faers, tmp_path):
    (tmp_path / "q1/ASCII/REAC13Q1.txt").write_text("primaryid$caseid$pt\n999$99$Rash\n")
    assert summary(faers()) == (3, [2], [1])
    rejected = [row[:4] for part in parts_of(faers()) for row in part.rejected.rows()]
    assert rejected == [("q1/ASCII/REAC13Q1.txt", 2, "primaryid", "999")]
