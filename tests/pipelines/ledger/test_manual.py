import re

import pytest
import sqlalchemy as sa

from pipelines.ledger import Ledger
from pipelines.publish.webhook import deliver
from tests.conftest import ROOT
from tests.pipelines.ledger.databases import connected, sql
from tests.pipelines.ledger.nights import alert, night, plan_with, run
from tests.pipelines.ledger.receiver import SECRET

LEDGER, WEBHOOK = ((ROOT / "docs" / f"{n}.md").read_text("utf-8") for n in ("ledger", "webhook"))


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_every_table_is_documented_and_the_queries_run(place):
    run(place, night(1, alert("a"), queue=True))
    assert [len(sql(place, query)) for query in blocks("sql", LEDGER + WEBHOOK)] == [1, 1]
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", LEDGER, re.MULTILINE))
    with connected(place) as connection:
        look = sa.inspect(connection)
        assert set(look.get_view_names()) <= set(rows)
        for table in set(look.get_table_names()) - {"alembic_version"}:
            assert all(f"`{column['name']}`" in rows[table] for column in look.get_columns(table))


@pytest.mark.slow
def test_the_documented_receiver_takes_a_real_request_once(tmp_path, receiver):
    names, stored = {}, {}
    exec(*blocks("python", WEBHOOK), names)
    recorded = run(tmp_path / "l", night(1, alert("a"), queue=True))
    deliver(Ledger(tmp_path / "l"), plan_with())
    for headers, body in receiver.requests * 2:
        assert names["receive"](body, dict(headers), SECRET, stored) == 204
    assert list(stored.values()) == recorded.history
