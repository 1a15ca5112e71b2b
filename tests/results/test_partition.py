import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics

import exact
import partita
from partita import Partition, distance, lattice

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
triples = st.integers(1, 9).flatmap(
    lambda n: st.tuples(*[st.lists(st.integers(0, 4), min_size=n, max_size=n).map(Partition)] * 3)
)


def test_labels_of_any_kind_are_numbered_by_first_appearance():
    c = Partition(["b", (1, 2), "b", 7])
    assert (c.labels.tolist(), c.sizes, c.blocks, c.n_clusters) == (
        [0, 1, 0, 2],
        (2, 1, 1),
        ((0, 2), (1,), (3,)),
        3,
    )
    assert (
        c
        == Partition(np.array([5.0, 1.0, 5.0, 0.0]))
        == Partition.parse("13|2|4")
        == Partition.from_blocks([[3], [2, 0], [1]])
    )
    assert len({c, pickle.loads(pickle.dumps(c)), Partition(c.to_series())}) == 1


def test_named_partitions_are_compared_by_name():
    a = Partition({"x": 0, "y": 0, "z": 1})
    b = Partition(pd.Series({"z": "p", "x": "q", "y": "q"}))
    assert a == b
    assert hash(a) == hash(b)
    assert distance(a, b) == 0
    assert Partition.parse(str(a)) == a
    with pytest.raises(ValueError, match="'w'"):
        distance(a, {"x": 0, "y": 0, "z": 1, "w": 1})


def test_it_is_immutable():
    c = Partition([0, 1])
    with pytest.raises(ValueError, match="read-only"):
        c.labels[0] = 1
    with pytest.raises(AttributeError):
        c.labels = [0, 0]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([], "empty"),
        ([0, None], "no label"),
        ([[0], [1]], "from_blocks"),
        ("112", "parse"),
        (np.eye(2), "one-dim"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Partition(labels)


@seeded
@given(triples)
def test_lattice_laws(triple):
    a, b, c = triple
    assert (a & b, a | b) == (b & a, b | a)
    assert ((a & b) & c, (a | b) | c) == (a & (b & c), a | (b | c))
    assert a & (a | b) == a == a | (a & b)
    assert a & b <= a <= a | b
    assert (a <= b) == (a & b == a) == (b >= a)
    assert Partition.parse(str(a)) == a


@seeded
@given(triples)
def test_distances_match_their_definitions(triple):
    a, b = (c.labels.tolist() for c in triple[:2])
    joint, n = exact.entropy(list(zip(a, b, strict=True))), len(a)
    assert distance(a, b) == pytest.approx(exact.vi(a, b))
    assert distance(a, b, "binder") == pytest.approx(exact.binder(a, b))
    assert distance(a, b, "hamming") == pytest.approx(exact.binder(a, b) * n**2 / 2)
    assert distance(a, b, "normalized_vi") == pytest.approx(exact.vi(a, b) / joint if joint else 0)
    assert distance(a, b, "information") == pytest.approx(
        joint - min(exact.entropy(a), exact.entropy(b))
    )
    assert partita.rand_index(a, b) == pytest.approx(metrics.rand_score(a, b))
    assert partita.adjusted_rand_index(a, b) == pytest.approx(metrics.adjusted_rand_score(a, b))
    assert distance(a, b, partita.VariationOfInformation(3, 0.5)) == pytest.approx(
        3 * (joint - exact.entropy(a)) + 0.5 * (joint - exact.entropy(b))
    )


@seeded
@given(triples)
def test_distances_from_lattice_functions(triple):
    a, b, _ = triple
    pairs = partita.LatticeDistance(lambda c: sum(math.comb(size, 2) for size in c.sizes))
    assert distance(a, b, pairs) == distance(a, b, "hamming")
    assert distance(a, b, partita.LatticeDistance(lattice.rank, "submodular")) == distance(
        a, b, "rank"
    )
    assert distance(a, b, partita.LatticeDistance(lambda c: c.n_clusters)) == distance(a, b, "rank")


@pytest.mark.parametrize("kind", ["vi", "binder"])
@seeded
@given(triples)
def test_wade_and_ghahramani_properties_1_to_5(kind, triple):
    def d(first, second):
        return distance(first, second, kind)

    (a, b, c), n = triple, len(triple[0])
    assert d(a, b) == pytest.approx(d(b, a))
    assert (d(a, b) > 0) == (a != b)
    assert d(a, c) <= d(a, b) + d(b, c) + 1e-12
    assert d(a | b, a & c) == pytest.approx(d(a | b, a) + d(a, a & c))
    assert d(a, b) == pytest.approx(d(a, a & b) + d(b, a & b))
    assert d(a, b) <= d([0] * n, range(n)) + 1e-12
    assert d([0] * n, range(n)) == pytest.approx(math.log2(n) if kind == "vi" else 1 - 1 / n)
    if 1 < n <= 6:
        others = {other: d(a, other) for other in lattice.partitions(n) if other != a}
        closest = {other for other, gap in others.items() if gap < min(others.values()) + 1e-12}
        smallest = 2 if a.sizes.count(1) >= 2 else min(size for size in a.sizes if size > 1)

        def is_as_stated(other):
            coarse, fine = sorted(
                [set(a.blocks) - set(other.blocks), set(other.blocks) - set(a.blocks)], key=len
            )
            return (
                len(coarse.pop()) == smallest
                and min(map(len, fine)) == 1
                and (other <= a or a.sizes.count(1) >= 2)
            )

        assert closest == set(filter(is_as_stated, lattice.neighbors(a)))


@seeded
@given(st.integers(2, 12), st.integers(2, 12))
def test_wade_and_ghahramani_properties_6_and_7(k, size):
    n = k * size
    even, one, none = np.arange(n) % k, [0] * n, range(n)
    assert distance(one, even, "binder") == pytest.approx(1 - 1 / k)
    assert distance(none, even, "binder") == pytest.approx(1 / k - 1 / n)
    assert (distance(one, even), distance(none, even)) == pytest.approx(
        (math.log2(k), math.log2(n / k))
    )
    n = (2 * k) ** 2
    halves = np.arange(n) < (n - 2 * k) / 2
    assert distance([0] * n, halves, "binder") == pytest.approx(
        distance(range(n), halves, "binder")
    )


def test_counts():
    assert [lattice.bell(n) for n in (0, 1, 5, 12, 26)] == [1, 1, 52, 4213597, 49631246523618756274]
    assert sum(lattice.stirling2(60, k) for k in range(62)) == lattice.bell(60)
    assert lattice.log_bell(500) == pytest.approx(math.log(lattice.bell(500)), rel=1e-13)
    assert lattice.log_stirling2(300, 40) == pytest.approx(
        math.log(lattice.stirling2(300, 40)), rel=1e-13
    )
    assert (lattice.stirling2(0, 0), lattice.stirling2(3, 0), lattice.log_stirling2(2, 3)) == (
        1,
        0,
        -math.inf,
    )
    assert sum(map(lattice.configuration_count, lattice.configurations(15))) == lattice.bell(15)
    assert len(lattice.configurations(15)) == len(set(lattice.configurations(15))) == 176


def test_listings_neighbours_and_search_agree_with_brute_force():
    listed = list(lattice.partitions(6))
    start = Partition.parse("123|45|6")
    assert [tuple(c.labels) for c in listed] == exact.partitions(6)
    covering = {c for c in listed if (c <= start or c >= start) and abs(c.n_clusters - 3) == 1}
    assert set(lattice.neighbors(start)) == covering
    assert len(lattice.neighbors(start)) == len(covering)
    for steps in range(5):
        found = lattice.local_search(start, steps)
        assert sorted(map(str, found)) == sorted(
            str(c) for c in listed if distance(start, c, "rank") <= steps
        )


def test_a_random_walk_visits_partitions_in_proportion_to_their_neighbours():
    walk = lattice.random_walk([0] * 4, 40_000, seed=1)
    assert all(distance(a, b, "rank") == 1 for a, b in itertools.pairwise(walk[:100]))
    exact.assert_draws_follow(
        [c.labels for c in walk[::9]], [len(lattice.neighbors(c)) for c in exact.partitions(4)]
    )
    exact.assert_draws_follow(lattice.sample_uniform(8000, 6, seed=1), np.ones(203))


def test_huge_requests_are_lazy_or_refused_with_their_size():
    assert next(iter(lattice.partitions(30))).n_clusters == 1
    assert next(iter(lattice.neighbors([0] * 60))).n_clusters == 2
    with pytest.raises(MemoryError, match="846,749,014,511,809,332,450,147"):
        list(lattice.partitions(30))
    with pytest.raises(MemoryError, match="576,460,752,303,423,487"):
        list(lattice.neighbors([0] * 60))
    with pytest.raises(MemoryError, match=r"5\.76e17"):
        lattice.local_search([0] * 60, 1)
