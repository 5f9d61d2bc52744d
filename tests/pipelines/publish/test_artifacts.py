import re
from dataclasses import replace

import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from pipelines import steps
from pipelines.demo import write_campaign
from pipelines.publish import artifacts
from pipelines.publish.artifacts import alert_rows, artifact_key, as_text, summary_markdown
from pipelines.warnings import Notice

MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
MARKED_UP = "![x](y) <img src=x> **b** | `c`"
PIECES = [*"\\`*_[]()<>&#~|!-+=.:@/ 1aé", "amp;", "www", "http://", "<b>", "1. ", "---"]


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    folder = tmp_path_factory.mktemp("artifacts")
    return steps.Conductor().conduct(steps.prepare(write_campaign(folder), folder / "out"))


def inline_tokens(markdown):
    return [child for token in MARKDOWN.parse(markdown) for child in token.children or ()]


@given(st.lists(st.sampled_from(PIECES), min_size=1).map("".join).filter(str.strip))
@example(MARKED_UP)
@example("<1@example.org>")
@example("_a_ a_b_ __c__")
def test_any_text_stays_text(text):
    blocks = [token.type for token in MARKDOWN.parse(as_text(text))]
    assert blocks == ["paragraph_open", "inline", "paragraph_close"]
    assert [(t.type, t.content) for t in inline_tokens(as_text(text))] == [("text", text.strip())]


def test_bare_addresses_are_broken_and_ordinary_names_left_alone():
    assert as_text("https://a.example www.a.example a@b\nc") == (
        r"https\://a.example www\.a.example a\@b c"
    )
    for name in ("dry_cough+fever", "A / <65", "4.44% (3.49% to 5.63%)", "R & D"):
        assert as_text(name) == name


def test_a_users_names_stay_text_in_the_summary_and_the_table(outcome, tmp_path):
    marked = replace(
        outcome,
        alerts=outcome.alerts.with_columns(stratum=pl.lit(MARKED_UP)),
        changes=[{**outcome.changes[0], "stratum": MARKED_UP}],
        notices=(Notice("stale-data", "design", MARKED_UP),),
    )
    tokens = inline_tokens(summary_markdown(marked, tmp_path / "*out*"))
    assert {token.type for token in tokens} == {"text"}
    assert sum(MARKED_UP in token.content for token in tokens) == 2
    assert [t.content for t in inline_tokens(alert_rows(marked)[0]["Stratum"])] == [MARKED_UP]


def test_the_summary_says_simulated_the_basis_and_a_dry_run(outcome, tmp_path):
    summary = summary_markdown(outcome, tmp_path)
    assert "(simulated data)" in summary and "everyone exposed" in summary
    assert "65 cases in 1,444 subjects" in summary and "dry run" not in summary

    plan = outcome.findings.plan.model_copy(update={"basis": "reports", "simulated": False})
    summary = summary_markdown(
        replace(outcome, findings=replace(outcome.findings, plan=plan)), None
    )
    assert "share of reports" in summary and "dry run" in summary and "simulated" not in summary


def test_long_lists_are_cut_with_what_is_new_first(outcome, tmp_path):
    count, record = artifacts.MOST_ROWS + 100, outcome.changes[0]
    ids = [str(number) for number in range(count)]
    alerts = pl.concat([outcome.alerts] * count).with_columns(alert_id=pl.Series(ids))
    new = {**record, "alert_id": ids[-1]}
    rows = alert_rows(replace(outcome, alerts=alerts, changes=[new]))
    assert len(rows) == artifacts.MOST_ROWS and rows[0]["Change"] == "raised"

    changes = [{**record, "change": "revised"}] * artifacts.MOST_CHANGES + [new]
    summary = summary_markdown(replace(outcome, changes=changes), tmp_path)
    assert "- Alert for fever" in summary and "and 1 more in alerts.jsonl" in summary


def test_a_warning_about_the_data_is_counted_but_not_quoted(outcome):
    of_data = Notice("stale-data", "unwatched", "No row has the term; is it 'Mrs Doe fainted'?")
    queued = Notice("stale-data", "delivery", "1 alert change is still queued.")
    warned = replace(
        outcome, quality=replace(outcome.quality, notices=(of_data,)), notices=(of_data, queued)
    )
    first, second, third = artifacts.shareable_warnings(warned)
    assert first.startswith("Not watched") and second == queued.text and "1 warning" in third
    assert "Doe" not in summary_markdown(warned, None)


def test_keys_are_valid_and_keep_plans_apart():
    names = ["spring", "Spring", "spring!", "春", "夏", "x" * 99, "x" * 100]
    keys = [artifact_key(name, "alerts") for name in names]
    assert keys[0] == "pairwatch-spring-alerts" and len(set(keys)) == len(names)
    assert all(re.fullmatch("[a-z0-9-]+", key) for key in keys)
