import re

import pytest

from p1relay.health import faults
from tests.support.environment import ROOT


def page(name):
    """The page's text as a reader sees it, without the targets of its links."""
    return re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", (ROOT / "docs" / name).read_text())


@pytest.mark.parametrize("fault", faults.CATALOGUE, ids=lambda fault: fault.kind)
def test_the_manual_has_each_fault_in_the_same_words(fault):
    assert fault.remedy in page("use/troubleshooting.md")
    row = rf"(?m)^\| [^|]*`{fault.kind}`[^|]* \| {fault.severity.name.lower()} \|"
    assert re.search(row, page("integrate/http.md"))


def test_faults_of_one_kind_share_their_severity_and_title():
    headings = {(fault.kind, fault.severity, fault.title) for fault in faults.CATALOGUE}
    assert len(headings) == len({fault.kind for fault in faults.CATALOGUE})


def test_a_message_has_what_happened_and_the_remedy_with_its_names():
    message = faults.LOCKED_OUT.explain("every frame is refused", name="house")
    assert message.startswith("every frame is refused; if the frames come from the meter")
    assert "--config FILE --meter house`" in message
    assert not message.endswith(".")
