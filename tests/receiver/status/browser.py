"""The machine's own Chromium, headless, under Playwright."""

import os
from contextlib import contextmanager
from importlib import import_module

import pytest

from tests.support.environment import program

PHONE = {"width": 320, "height": 640}

# Chromium would otherwise contact Google's servers.
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

_load = import_module if os.environ.get("CI") else pytest.importorskip  # CI never skips
playwright = _load("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    path = program("chromium")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # root cannot use the sandbox
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=path,
            chromium_sandbox=not is_root,
            args=["--disable-gpu", "--disable-quic", *_OFFLINE],
        )
        yield browser
        browser.close()
