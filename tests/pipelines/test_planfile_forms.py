import unicodedata

import pytest

from pipelines.errors import InputError
from pipelines.planfile import load_plan
from tests.pipelines.ingest.reading import plan_of

PLAN = """name = "été"
[subjects]
path = "doses.csv"
[effects]
a = { column = "a", acceptable = 0.05, unacceptable = 0.1 }
b = { column = "b", acceptable = 0.05, unacceptable = 0.1 }
[[pairs]]
x = "a"
y = "b"
"""


def loaded(folder, content):
    (folder / "plan.toml").write_bytes(content)
    return load_plan(folder / "plan.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(PLAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(PLAN.replace("\n", end).encode() for end in ("\r\n", "\r")),
        unicodedata.normalize("NFD", PLAN).encode(),
    ],
    ids=["mark", "utf-16", "utf-16-le", "utf-16-be", "crlf", "cr", "decomposed"],
)
def test_a_plan_reads_alike_however_it_was_saved(tmp_path, content):
    assert loaded(tmp_path, content) == loaded(tmp_path, PLAN.encode())


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (PLAN.encode("cp1252"), "Save it as UTF-8"),
        (PLAN.replace('"a"', "“a”").encode(), "curly quotes"),
        (PLAN.replace("name ", "name\u00a0").encode(), "non-breaking"),
        (PLAN.replace("0.05", "0,05").encode(), "with a point"),
        (PLAN.replace("doses", "data\\doses").encode(), "Write paths with /"),
    ],
    ids=["code page", "curly quotes", "non-breaking space", "decimal comma", "backslash"],
)
def test_what_cannot_be_read_safely_names_its_remedy(tmp_path, content, remedy):
    with pytest.raises(InputError, match=remedy):
        loaded(tmp_path, content)


@pytest.mark.parametrize(
    ("keys", "says", "never"),
    [
        ({"where": {"age": {"gte": 65}}}, "known here: min, max", "nearest"),
        ({"where": {"age": {"mni": 65}}}, "nearest known key is 'min'", "Tuple"),
        ({"where": {"age": {"min": "65"}}}, "without quotes", "Input"),
        ({"where": {"c": {"not": {"contains": "a"}}}}, "takes no other condition", "Input"),
        ({"where": "age > 65"}, "age = { min = 65 }", "dictionary"),
        ({"terms": [10037660]}, "in quotes", "Tuple"),
        ({"terms_from": "postgresql://u:s3cret@localhost/d"}, "column =", "s3cret"),
    ],
)
def test_a_key_in_the_wrong_form_is_one_fault_that_shows_the_right_one(keys, says, never):
    with pytest.raises(InputError, match=says) as refusal:
        plan_of(None, keys, {"terms": "Rash"})
    assert never not in str(refusal.value)
    assert len(str(refusal.value).splitlines()) == 2


def test_a_bad_key_in_the_only_pair_is_one_fault():
    with pytest.raises(InputError, match="unknown key 'rul'") as refusal:
        plan_of(pairs=[{"x": "x", "y": "y", "rul": "exact"}])
    assert len(str(refusal.value).splitlines()) == 2
