import gc
import os
import shutil
import signal

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # the tests run side by side
os.environ["MPLBACKEND"] = "agg"
# A script's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "workflow":  # these run Snakemake
            item.add_marker(pytest.mark.slow)
    # The long files go first, so that no worker is left with one of them at the end.
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "docs", "released", "reports"))


def pytest_collection_finish():
    gc.freeze()  # the imports have made a million objects, which every search for cycles would visit


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None)
    if not program:
        pytest.skip("needs chromium or google-chrome on the PATH")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        launched = playwright.chromium.launch(executable_path=program, args=flags)
        yield launched
        launched.close()


@pytest.fixture
def open_page(browser):
    """Opens a file in a real browser, and fails if the page runs a script, logs an error or loads anything."""
    incidents = []

    def open_file(path):
        page = browser.new_context(offline=True).new_page()
        page.on("dialog", lambda dialog: (incidents.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: incidents.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or incidents.append(request.url))
        page.goto(path.as_uri())
        assert page.locator("script").count() == 0
        assert all(image.evaluate("image => image.naturalWidth") > 100 for image in page.locator("img").all())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield open_file
    assert incidents == []
