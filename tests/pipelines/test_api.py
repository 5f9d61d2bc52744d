from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pairwatch
from pipelines.demo import write_campaign
from pipelines.publish.csv_files import checked
from schemas import outputs
from tests.campaigns import counts, frame, limits, plan


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_campaign(tmp_path_factory.mktemp("demo"))


def test_files_polars_frames_and_pandas_frames_give_the_same_tables(demo):
    doses, events = demo.parent / "doses.csv", demo.parent / "events.csv"
    from_files = pairwatch.analyse(demo)
    from_polars = pairwatch.analyse(
        pairwatch.load_plan(demo), pl.scan_csv(doses), pl.read_csv(events)
    )
    from_pandas = pairwatch.analyse(
        demo, pd.read_csv(doses, index_col="person", parse_dates=["given_on"])
    )
    assert from_files.alerts["effect"].to_list() == ["fever"]
    for name in ("alerts", "status", "estimates"):
        assert_frame_equal(getattr(from_polars, name), getattr(from_files, name))
        pd.testing.assert_frame_equal(
            getattr(from_pandas, name), getattr(from_files.to_pandas(), name)
        )


def test_pandas_ids_of_mixed_types_still_find_their_subjects():
    subjects = pd.DataFrame(
        {"id": [1001, "1002", 1003.0, None], "date": pd.Timestamp("2025-01-01")}
    )
    events = pd.DataFrame({"id": [1001.0, 1002.0, 1003.0], "term": ["Fever", "Fever", "Fever"]})
    found = pairwatch.analyse(plan(), subjects, events)
    assert found.status.loc[0, ["subjects", "cases"]].tolist() == [3, 3]
    assert len(found.rejected) == 1


def test_one_frame_of_reports_is_its_own_denominator():
    keys = plan(basis="reports")
    del keys["subjects"]
    found = pairwatch.analyse(keys, events=frame("id | term \n a | Fever \n a | Rash \n b | Cough"))
    assert counts(found) == {"": (2, 1)}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"subjects": [1, 2]}, "pandas or polars"), ({"as_of": "31/01/2025"}, "2025-03-31")],
)
def test_bad_arguments_name_their_cause(demo, arguments, cause):
    with pytest.raises(pairwatch.InputError, match=cause):
        pairwatch.analyse(demo, **arguments)


@pytest.mark.slow
def test_run_gives_counts_and_the_folder(demo, tmp_path):
    first, second = (pairwatch.run(demo, out=tmp_path) for _ in range(2))
    assert (first.out, first.alerts, first.raised) == (tmp_path, 1, 1)
    assert (second.alerts, second.raised, second.revised, second.withdrawn) == (1, 0, 0, 0)


@pytest.mark.parametrize(
    "damage",
    [
        {"estimate": float("nan")},
        {"upper": float("inf")},
        {"lower": 9.0},
        {"method": pl.lit("guess")},
        {"cycle": pl.lit(0, pl.Int64)},
        {"pair": pl.lit(None, pl.String)},
        {"person": pl.lit("SIM-00001")},
    ],
)
def test_the_output_schema_stops_a_damaged_table(demo, damage):
    estimates = checked(pairwatch.analyse(demo).estimates, outputs.ESTIMATES)
    with pytest.raises(pairwatch.PairwatchError, match="failed its own schema"):
        checked(estimates.with_columns(**damage), outputs.ESTIMATES)


@pytest.mark.parametrize(
    "dates",
    [
        pd.to_datetime(["2025-01-02T01:00:00+05:30"] * 3),
        pd.PeriodIndex(["2025-01-02"] * 3, freq="D"),
        pd.Categorical(["2025-01-02"] * 3),
        [date(2025, 1, 2), pd.Timestamp("2025-01-02"), "2 Jan 2025"],
    ],
)
@pytest.mark.parametrize(
    "terms",
    [
        [["Fever", "Rash"], "Fever", None],
        [np.array(["Rash", "Fever"]), ("Fever",), []],
        [b"Fever", b"Fever", pd.NA],
    ],
)
def test_pandas_columns_of_any_type_are_read_as_they_look(dates, terms):
    unused = {"sparse": pd.arrays.SparseArray([0, 0, 1]), "mixed": pd.Categorical([1, "a", 2])}
    subjects = pd.DataFrame({"id": pd.array([1, 2, 3], "Int64"), "date": dates} | unused)
    events = pd.DataFrame({"id": [1, 2, 3], "term": terms})
    alerts = pairwatch.analyse(plan(pair=limits(9, 1, 9)), subjects, events).alerts
    assert alerts[["effect", "subjects", "cases"]].values.tolist() == [["fever", 2, 2]]
    assert alerts["crossed_on"].item() == pd.Timestamp("2025-01-02")
