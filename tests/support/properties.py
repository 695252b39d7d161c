"""Property tests whose examples are too slow for `make test` to try them all."""

import pytest
from hypothesis import given, settings


def given_slow(*strategies, quick, long=100):
    """Like `given`, with `quick` examples in `make test`, and `long` in `make test-long`.

    The test can take no fixtures.
    """

    def decorate(check):
        @pytest.mark.parametrize("examples", [quick, pytest.param(long, marks=pytest.mark.long)])
        def test(examples):
            settings(max_examples=examples)(given(*strategies)(check))()

        return test

    return decorate
