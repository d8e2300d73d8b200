"""Opens a local page in a real Chromium that has no network."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pytest

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


@dataclass
class Visit:
    page: object
    requests: list = field(default_factory=list)  # for anything outside the file itself
    errors: list = field(default_factory=list)  # exceptions, console errors and dialogs


@contextmanager
def open_page(path, *, width=1200, height=900):
    """Yield a `Visit` of the loaded page. Without a browser, skip the test."""
    executable = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if executable is None:
        _go_without("no Chromium or Chrome on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _go_without("playwright is not installed")

    address = Path(path).resolve().as_uri()
    with sync_playwright() as playwright:
        # With no name resolving, the browser's own background traffic stops too.
        browser = playwright.chromium.launch(
            executable_path=executable, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        try:
            context = browser.new_context(offline=True, viewport={"width": width, "height": height})
            visit = _watch(context.new_page(), address)
            visit.page.goto(address)
            yield visit
        finally:
            browser.close()


def _watch(page, address):
    visit = Visit(page)

    def requested(url):
        if url != address and not url.startswith(("data:", "blob:")):
            visit.requests.append(url)

    def logged(message):
        if message.type == "error":
            visit.errors.append(message.text)

    def interrupted(dialog):
        visit.errors.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page.context.on("request", lambda request: requested(request.url))
    page.on("websocket", lambda socket: requested(socket.url))
    page.on("pageerror", lambda error: visit.errors.append(str(error)))
    page.on("console", logged)
    page.on("dialog", interrupted)
    return visit


def _go_without(reason):
    if os.environ.get("EGFLOW_REQUIRE_BROWSER"):
        pytest.fail(f"EGFLOW_REQUIRE_BROWSER is set, but {reason}")
    pytest.skip(reason)
