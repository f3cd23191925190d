import itertools
import os
import shutil

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support")

from support.runs import simulate  # noqa: E402
from support.scenarios import write_scenario  # noqa: E402

settings.register_profile("quick", derandomize=True, max_examples=100, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def railway(tmp_path):
    """Writes a scenario and runs it in this process."""
    numbers = itertools.count()

    def run(toml, rows, seed=0, mode="auto", policy="optimise", **options):
        folder = tmp_path / str(next(numbers))
        return simulate(write_scenario(folder, toml, rows, **options), folder / "run", seed, mode=mode, policy=policy)

    return run


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("BLOCKPOST_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"]
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        stop = pytest.fail if os.environ.get("BLOCKPOST_REQUIRE_BROWSER") else pytest.skip
        stop("the browser tests need Chromium, on the PATH or named by BLOCKPOST_BROWSER")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--no-first-run"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def page(browser):
    """No script on it may fail or open a dialogue, and it may load nothing from elsewhere."""
    page, faults = browser.new_page(viewport={"width": 1440, "height": 900}), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "file:")) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []
