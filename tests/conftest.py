"""A page in headless Chromium, for the tests that need one."""

import shutil

import pytest

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
QUIET += ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture
def page(request):
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if found is None:
        give_up = pytest.fail if request.node.get_closest_marker("site") else pytest.skip
        give_up("Chromium is not installed, so nothing is checked in a browser.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=QUIET)
        tab = browser.new_page()
        tab.set_default_timeout(180_000)
        yield tab
        browser.close()
