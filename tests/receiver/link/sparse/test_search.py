from itertools import product

from hypothesis import given
from hypothesis import strategies as st

from p1relay.link.sparse.search import combinations, nearest


@given(st.lists(st.lists(st.integers(1, 50), max_size=2), max_size=5))
def test_combinations_come_once_each_and_the_likeliest_first(penalties):
    rows = [[0, *sorted(row)] for row in penalties]
    choices = [[(penalty, shift) for shift, penalty in enumerate(row)][1:] for row in rows]
    guesses = [
        tuple(shifts.get(index, 0) for index in range(len(rows)))
        for shifts in [{}, *combinations(choices)]
    ]
    assert sorted(guesses) == list(product(*(range(len(row)) for row in rows)))
    totals = [sum(row[shift] for row, shift in zip(rows, guess, strict=True)) for guess in guesses]
    assert totals == sorted(totals)


@given(st.integers(-400, 400), st.sampled_from([1, 16, 256]), st.integers(), st.booleans())
def test_the_nearest_value_that_ends_in_the_known_digits(expected, modulus, residue, is_signed):
    values = range(-128, 128) if is_signed else range(256)
    fitting = [value for value in values if (value - residue) % modulus == 0]
    found = nearest(expected, (modulus, residue % modulus), values)
    assert found in fitting
    assert abs(found - expected) == min(abs(value - expected) for value in fitting)
