"""Imports run one way, a class's name means one thing, and the manual's links lead somewhere."""

import ast
import re
from collections import Counter

import pytest

from tests.support.environment import ROOT

# Each part of the gateway may import those before it.
GATEWAY = [
    "decoding",
    "metering",
    "history",
    "link",
    "config",
    "server_socket",
    "health",
    "status",
    "service",
]
BELOW_COMMANDS = ["p1link", *(f"p1relay.{name}" for name in GATEWAY)]
DECODING = {
    "reading": [],
    "transport": ["reading", "telegram.crc"],
    "telegram": ["reading", "transport.envelope"],
    "cosem": ["reading", "transport.envelope"],
    "capture": ["transport", "telegram"],
}
LAYERS = {
    "common/p1link": [],
    "hardware/p1sim": [],
    "sender/p1node": ["p1link"],
    **{
        f"receiver/p1relay/{name}": BELOW_COMMANDS[: place + 1]
        for place, name in enumerate(GATEWAY)
        if (ROOT / "receiver/p1relay" / name).is_dir()
    },
    **{
        f"receiver/p1relay/decoding/{name}": [
            "p1link",
            *(
                f"p1relay.decoding.{lower}"
                for lower in ("characters", "rejection", "unsupported", *lowers)
            ),
        ]
        for name, lowers in DECODING.items()
    },
    "receiver/p1relay/doctor": BELOW_COMMANDS,
    "receiver/p1relay/installer": [*BELOW_COMMANDS, "p1node"],
    "receiver/p1relay/recovery": [*BELOW_COMMANDS, "p1relay.installer"],
    "receiver/p1relay/app": [*BELOW_COMMANDS, "p1relay.installer"],
    "receiver/p1relay/simulation": [*BELOW_COMMANDS, "p1node", "p1sim"],
    "receiver/p1relay/demo": [*BELOW_COMMANDS, "p1sim", "p1relay.simulation"],
}
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("hardware/*.md")]


def imports_in(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    allowed = (".".join(folder.split("/")[1:]), *LAYERS[folder])
    names = {name for path in (ROOT / folder).rglob("*.py") for name in imports_in(path)}
    assert names
    assert {
        name for name in names if name.startswith("p1") and not name.startswith(allowed)
    } == set()


def test_no_two_classes_of_the_gateway_share_a_name():
    sources = (path.read_text() for path in (ROOT / "receiver").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert names
    assert [name for name, count in names.items() if count > 1] == []


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_in(target), f"{name}#{anchor}"


def test_each_page_that_the_product_names_exists():
    folders = (ROOT / name for name in ("common", "sender", "receiver", "hardware"))
    kinds = (".py", ".js", ".html", ".yaml", ".md", ".service")
    files = [path for folder in folders for path in folder.rglob("*") if path.suffix in kinds]
    pattern = r"(?<!/)\b((?:docs|hardware)/[\w/-]+\.md)(?:#([\w-]+))?"
    named = {each for path in files for each in re.findall(pattern, path.read_text())}
    assert named
    for name, anchor in named:
        assert (ROOT / name).exists(), name
        assert not anchor or anchor in anchors_in(ROOT / name), f"{name}#{anchor}"
