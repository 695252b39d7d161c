import pytest

from p1relay.health.phrases import duration_in_words, grade_of


@pytest.mark.parametrize(
    ("margin_db", "word"),
    [(-3, "weak"), (4.9, "weak"), (5, "fair"), (9.9, "fair"), (10, "good"), (20, "excellent")],
)
def test_margin(margin_db, word):
    assert grade_of(margin_db).word == word


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.4, "0 seconds"),
        (1, "1 second"),
        (119, "119 seconds"),
        (120, "2 minutes"),
        (7199, "119 minutes"),
        (7200, "2 hours"),
        (3650 * 86_400, "3,650 days"),
    ],
)
def test_duration(seconds, words):
    assert duration_in_words(seconds) == words
