"""Checks that docs/integrate/configuration.md agrees with the code."""

import re

from p1relay.config import loading
from tests.receiver.config.samples import parse
from tests.support.environment import ROOT

PAGE = (ROOT / "docs/integrate/configuration.md").read_text()


def test_the_example_is_valid():
    config = parse(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert [meter.name for meter in config.meters] == ["house", "workshop"]


def test_each_table_lists_its_keys():
    sections = [re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE) for text in PAGE.split("\n## ")]
    known = [
        [key for key in keys if re.sub("_(file|env)$", "", key) not in set(keys) - {key}]
        for keys in loading.KEYS_BY_PLACE.values()
    ]
    assert sorted(filter(None, sections)) == sorted(known)
