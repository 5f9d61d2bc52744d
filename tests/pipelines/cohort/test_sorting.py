import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.cohort.id_codes import Directory, code_ids
from pipelines.cohort.sorting import order_by, sort_by


@pytest.mark.parametrize("widths", [(3,), (62,), (1, 9), (40, 40), (2, 62, 30), (0, 0), (9, 60)])
@pytest.mark.parametrize("size", [0, 1, 2, 1000, 120_000])
def test_order_by_is_a_stable_sort_at_any_key_width(widths, size):
    chance = np.random.default_rng(size)
    keys = [chance.choice(chance.integers(-5, 2**bits - 5, 30), size) for bits in widths]
    expected = np.lexsort(keys[::-1])
    order, first = sort_by(*keys)
    assert order.tolist() == order_by(*keys).tolist() == expected.tolist()
    assert first.tolist() == keys[0][expected].tolist()


def id_lists(prefix):
    tails = st.one_of(
        st.just(st.text("0123456789", min_size=1, max_size=4)),
        st.just(st.text("0019", min_size=16, max_size=19)),
        st.just(st.text("019+-.e_é٣ ", min_size=1, max_size=3).filter(lambda t: t == t.strip())),
    )
    return tails.flatmap(lambda tail: st.lists(tail.map(prefix.__add__), min_size=1, max_size=12))


@given(st.data(), st.sampled_from(["", "P", "é1-", "0"]))
def test_codes_are_equal_and_ordered_as_the_ids_are(data, prefix):
    subjects = data.draw(id_lists(prefix))
    events = subjects[::2] + data.draw(id_lists(prefix)) + data.draw(id_lists("Q"))
    own, others = code_ids(pl.Series(subjects), np.ones(len(subjects), bool), pl.Series(events))

    numeric = all(i.isascii() and i.isdigit() for i in subjects)
    key = (lambda i: (int(i), -len(i))) if numeric else str.encode
    assert [subjects[i] for i in np.argsort(own, kind="stable")] == sorted(subjects, key=key)
    for name, code in zip(subjects + events, [*own, *others], strict=True):
        assert (own == code).tolist() == [name == subject for subject in subjects]


@pytest.mark.parametrize(
    "spell",
    [
        lambda n: f"{n * 0x9E3779B97F4A7C15 % 2**64:016x}",
        lambda n: f"{n % 7:02d}-{n % 900:03d}-{n}",
        lambda n: ["Hôpital Nord", "Clinique du Sud", "Z"][n % 3] + f" / ward {n % 11} / {n:x}",
        lambda n: "ab"[n % 2] * 300 + str(n),
        lambda n: f"{n // 3:o}" + "\0" * (n % 3),
        lambda n: None if n % 50 == 0 else f"{n:x}",
    ],
)
def test_many_ids_of_any_shape_are_coded_in_the_order_of_their_bytes(spell):
    ids = [spell(n) for n in np.random.default_rng(1).integers(0, 90_000, 70_000).tolist()]
    subjects, events = pl.Series(ids)[5:50_000], pl.Series(ids)[50_000:]
    codes = np.concatenate(code_ids(subjects, subjects.is_not_null().to_numpy(), events))
    known = sorted({name.encode() for name in ids[5:] if name})
    rank = {name.decode(): i for i, name in enumerate(known)} | {None: -1}
    dense = np.unique(codes, return_inverse=True)[1] - (codes.min() < 0)
    assert dense.tolist() == [rank[name] for name in ids[5:]]


@given(st.lists(st.integers(-3, 20), max_size=12), st.lists(st.integers(-9, 30)))
def test_a_directory_finds_what_a_list_would_or_declines(codes, wanted):
    directory = Directory.of(np.array(codes, np.int64))
    if len(set(codes)) < len(codes):
        assert directory is None
    elif len(codes) >= 6:
        places, found = directory.find(np.array(wanted, np.int64))
        assert found.tolist() == [code in codes for code in wanted]
        assert places[found].tolist() == [codes.index(code) for code in wanted if code in codes]
