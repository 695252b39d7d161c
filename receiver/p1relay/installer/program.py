"""The files that make up a program for a board."""

import ast
import re
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from p1link.settings import AUTO
from p1node.settings_file import setting_key

NODE, USB_RADIO = "p1node.firmware", "p1node.usb_radio"
PACKAGES = ("p1link", "p1node")
DRIVER = "adafruit_rfm9x"
# `p1link.radio` works around the quirks of exactly this version of the driver.
DRIVER_VERSION = "2.2.25"
ROOT_FILES = ("safemode.py", "code.py")  # code.py is written last, since the board runs it at once.

_HOST_ONLY = "p1link.aes_host"
# The board loads this module first. If a later module does not fit in memory, this one can still
# blink the error on the LED.
_SHOWS_FAULTS = "p1node.device"
# Each of these modules is needed only if settings.toml matches its pattern. The board then loads it
# at start-up, because compiling it later would fragment the heap.
_OPTIONAL = {
    "p1link.parity": rf'{setting_key("serial_format")} = ".*7E1"',
    "p1node.search": rf'{setting_key("spreading_factor")} = "{AUTO}"',
}
_MODULE_LIST = b'MODULES = ""'


class InstallationError(Exception):
    """A package on this computer is missing or has the wrong version."""


def library_files(program: str) -> dict[str, bytes]:
    """Returns the files for the drive's lib folder, by path. Raises InstallationError."""
    files = {f"{DRIVER}.py": _driver()}
    for package in PACKAGES:
        files[f"{package}/__init__.py"] = _source_of(package).read_bytes()
    for module in _parse_with_imports([program], with_optional=True):
        files[f"{module.replace('.', '/')}.py"] = _source_of(module).read_bytes()
    return files


def root_files(program: str, settings_text: str) -> dict[str, bytes]:
    folder = _source_of("p1node").with_name("root")
    needed = [module for module, when in _OPTIONAL.items() if re.search(when, settings_text)]
    order = dict.fromkeys([*import_order(_SHOWS_FAULTS), DRIVER, *import_order(program, *needed)])
    modules = "".join(f"    {module}\n" for module in order)
    filled_in = f'MODULES = """\n{modules}"""'.encode()
    return {
        name: (folder / name).read_bytes().replace(_MODULE_LIST, filled_in) for name in ROOT_FILES
    }


def import_order(program: str, *optional: str) -> list[str]:
    """Returns the modules that `program` and `optional` need, in the order to load them.

    Each module follows its dependencies, and `program` is last. Large modules go as early as
    possible, because compiling needs several times the memory that a module keeps. Python's own
    nested import order would fragment the board's heap until no large meter frame fits.
    """
    trees = _parse_with_imports([program, *optional], with_optional=False)
    imports = {module: [*_our_imports(tree, with_optional=False)] for module, tree in trees.items()}
    sizes = {module: sum(1 for _ in ast.walk(tree)) for module, tree in trees.items()}

    def in_order(module: str) -> Iterator[str]:
        for imported in sorted(imports[module], key=sizes.__getitem__, reverse=True):
            yield from in_order(imported)
        yield module

    largest_first = sorted(imports.keys() - {program}, key=lambda name: (-sizes[name], name))
    return [*dict.fromkeys(name for module in largest_first for name in in_order(module)), program]


def _parse_with_imports(roots: list[str], with_optional: bool) -> dict[str, ast.Module]:
    """Parses the modules `roots` and, recursively, the p1relay modules that they import.

    Imports inside functions are followed only if `with_optional` is true.
    """
    trees: dict[str, ast.Module] = {}
    waiting = list(roots)
    while waiting:
        if (module := waiting.pop()) not in trees:
            trees[module] = ast.parse(_source_of(module).read_bytes())
            waiting += _our_imports(trees[module], with_optional)
    return trees


def _our_imports(node: ast.AST, with_optional: bool) -> Iterator[str]:
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING")):
            return
        case ast.FunctionDef() if not with_optional:
            return
        case ast.ImportFrom(module=str(module), names=names) if module in PACKAGES:
            yield from (f"{module}.{alias.name}" for alias in names)
        case ast.ImportFrom(module=str(module)) if module.startswith(PACKAGES):
            if module != _HOST_ONLY:
                yield module
        case ast.Import(names=names):
            yield from (alias.name for alias in names if alias.name.startswith(PACKAGES))
    for child in ast.iter_child_nodes(node):
        yield from _our_imports(child, with_optional)


def _driver() -> bytes:
    source = _source_of(DRIVER).read_bytes()
    stated = re.search(rb'^__version__ = "(.*)"', source, re.MULTILINE)
    version = stated[1].decode() if stated else "unknown"
    if version != DRIVER_VERSION:
        raise InstallationError(
            f"the radio driver here is version {version}, and a board needs {DRIVER_VERSION}; "
            f"run `pip install adafruit-circuitpython-rfm9x=={DRIVER_VERSION}`"
        )
    return source


def _source_of(module: str) -> Path:
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        raise InstallationError(f"{module} is not installed; install p1relay again")
    return Path(spec.origin)
