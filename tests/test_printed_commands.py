"""Each `p1relay` command in the manual, or in a message of the product, parses as it is printed."""

import ast
import copy
import re
import shlex

import click
import pytest

from p1relay.cli.main import main
from tests.support.environment import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")]
PRODUCT = [
    path
    for folder in ("common", "sender", "receiver", "hardware")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".js", ".html", ".yaml", ".md", ".sh", ".service")
]
# What can stand before the program's name where it is run, as opposed to being spoken of.
_COMMAND = re.compile(
    r"(?:^\s*|[|;&] |\bexec |\bsudo (?:-u \S+ )?|/bin/|\bcompose run (?:-\S+ (?:\S+[:/]\S+ )?)*)"
    r"""p1relay ([a-z-](?:"[^"]*"|'[^']*'|[^"'|;&<>#])*)"""
)
_PLACEHOLDER = re.compile(r"[A-Z_:]+|\$.*")
_FILLED_IN = "VALUE"


class _UnlessPlaceholder(click.ParamType):
    """Checks a value as the real type does, unless it is a placeholder or a file's name."""

    name = "value"

    def __init__(self, real):
        self._real = real

    def convert(self, value, param, ctx):
        if isinstance(self._real, click.Path | click.File) or _PLACEHOLDER.fullmatch(str(value)):
            return value
        return self._real.convert(value, param, ctx)


def fault_of(arguments, may_be_only_a_name=False):
    """Why click would refuse these arguments, or None. No command is run."""
    command, words = main, shlex.split(arguments)
    while isinstance(command, click.Group) and words and not words[0].startswith("-"):
        name = words.pop(0)
        if not (command := command.get_command(click.Context(command), name)):
            return f"there is no command {name}"
    if (may_be_only_a_name and not words) or words in (["--help"], ["--version"]):
        return None
    parameters = [copy.copy(each) for each in command.params]
    for each in parameters:
        each.type, each.callback = _UnlessPlaceholder(each.type), None
        # A required value that has a variable is expected from there.
        each.required = each.required and not each.envvar
    try:
        click.Command(command.name, params=parameters).make_context(command.name, words)
    except click.UsageError as error:
        return error.format_message()
    return "it lacks its subcommand" if isinstance(command, click.Group) else None


def commands_on(line):
    return [match[1].strip() for match in _COMMAND.finditer(line)]


def quoted_commands(text):
    """Yields the arguments of each command in backticks, and whether the text says to run it."""
    for match in re.finditer(r"(?i)(\brun\s+)?\[?`([^`]+)`", text):
        for arguments in commands_on(" ".join(match[2].split())):
            yield arguments, bool(match[1])


def commands_of_page(text):
    """Prose may call a command by its name alone, unless it tells the reader to run it."""
    parts = re.split(r"(?m)^\s*```.*$", text)
    for prose in parts[::2]:
        yield from ((arguments, not is_run) for arguments, is_run in quoted_commands(prose))
    for block in parts[1::2]:
        for line in block.replace("\\\n", "").splitlines():
            yield from ((arguments, False) for arguments in commands_on(line))


def commands_of_message(text):
    yield from ((arguments, False) for arguments, _ in quoted_commands(text))
    for line in text.splitlines():
        if re.match(r"\s+(sudo )?p1relay |exec |ExecStart=", line):
            yield from ((arguments, False) for arguments in commands_on(line))


def messages_in(source):
    """Yields the strings that a user can meet. Of the docstrings, those are the commands' help."""
    tree = ast.parse(source)
    hidden = set()
    for node in ast.walk(tree):
        is_command = any("command" in ast.unparse(d) for d in getattr(node, "decorator_list", ()))
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and not is_command:
            hidden |= {each.value for each in node.body if isinstance(each, ast.Expr)}
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "suggested":
            yield f"`p1relay {_filled_in(node.args[0])}`"
        elif isinstance(node, ast.JoinedStr):
            hidden |= set(node.values)
            yield _filled_in(node)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in hidden:
            yield node.value


def _filled_in(string):
    """A field that stands as a word is a value. Any other adds what is optional, such as sudo."""
    parts = getattr(string, "values", [string])
    marked = "".join(part.value if isinstance(part, ast.Constant) else "\0" for part in parts)
    return re.sub(r"(?<= )\0+(?![\w\0])", _FILLED_IN, marked).replace("\0", "")


def commands_of(path):
    text = path.read_text()
    if path.suffix == ".md":
        return list(commands_of_page(text))
    if not re.search(r"p1relay |suggested\(", text):
        return []
    messages = messages_in(text) if path.suffix == ".py" else [text]
    return [command for message in messages for command in commands_of_message(message)]


@pytest.mark.parametrize("paths", [PAGES, PRODUCT], ids=["manual", "product"])
def test_each_command_parses(paths):
    found = [(path, *command) for path in paths for command in commands_of(path)]
    assert len(found) > 20
    faults = [
        f"{path.relative_to(ROOT)}: p1relay {arguments}: {fault}"
        for path, arguments, may_be_only_a_name in found
        if (fault := fault_of(arguments, may_be_only_a_name))
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "page",
    [
        "Run `p1relay decode`.",
        "Use `sudo p1relay docter`.",
        "Use `p1relay init --model`.",
        "Use `p1relay init --serial-format fast`.",
        "```sh\nsudo -u p1relay p1relay doctor \\\n  --sconds 5\n```",
        "```sh\ndocker compose run --rm -v /a:/b p1relay gateway now\n```",
        "```sh\necho '0 3 * * * root /usr/local/bin/p1relay backup' | tee x\n```",
    ],
)
def test_a_wrong_command_on_a_page_is_found(page):
    [command] = commands_of_page(page)
    assert fault_of(*command)


def test_a_wrong_command_in_a_message_is_found():
    [message] = messages_in('say(f"run `{sudo}p1relay counters " f"reset{flag} --name {name}`")')
    [command] = commands_of_message(message)
    assert command == ("counters reset --name VALUE", False)
    assert "--name" in fault_of(*command)
