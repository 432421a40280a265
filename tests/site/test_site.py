"""The site that `make docs` has built, opened from disk in a real browser with no network."""

import subprocess
import sys

import pytest

from drcate.core.paths import BUNDLED

SITE = BUNDLED / "site"


@pytest.fixture
def visit(browser):
    incidents = []
    page = browser.new_context(offline=True).new_page()
    page.on("pageerror", lambda error: incidents.append(error.message))
    page.on("requestfailed", lambda request: incidents.append(request.url))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or incidents.append(request.url))

    def go_to(name):
        page.goto((SITE / name).as_uri())
        return page

    yield go_to
    assert incidents == []


def test_every_page_is_in_the_navigation_and_opens_whole(visit):
    sidebar = visit("index.html").locator(".sidebar-tree")
    assert [text.lower() for text in sidebar.locator(".caption").all_inner_texts()][:2] == [
        "the study",
        "your own data",
    ]
    links = [link.get_attribute("href") for link in sidebar.locator("a").all()]
    sources = [BUNDLED / "CHANGELOG.md", *BUNDLED.glob("docs/*.md"), *BUNDLED.glob("docs/reference/*.md")]
    assert sorted(links) == sorted(path.relative_to(BUNDLED).with_suffix(".html").as_posix() for path in sources)
    for link in links:
        page = visit(link)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)"), link
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), link


def test_maths_is_drawn(visit):
    page = visit("docs/method.html")
    above, below = (part.bounding_box() for part in page.locator(".equation mfrac").first.locator("> *").all())
    assert 0 < above["height"] <= below["y"] - above["y"]
    assert not {"$", "\\"} & set(page.locator("article").inner_text())


def test_search_finds_a_page(visit):
    page = visit("index.html")
    page.fill(".sidebar-search", "AUTOC")
    page.press(".sidebar-search", "Enter")
    page.locator("#search-results a", has_text="Tutorial: an analysis").first.click()
    assert "AUTOC" in page.locator("article").inner_text()


def test_a_broken_link_fails_the_build(tmp_path):
    (tmp_path / "README.md").write_text(
        "# Home\n\n[A page](gone.md), [a heading](#nowhere) and ![an image](lost.png)\n"
    )
    options = ["--quiet", "--fail-on-warning", "--conf-dir", BUNDLED / "docs" / "tools"]
    done = subprocess.run([sys.executable, "-m", "sphinx", *options, tmp_path, tmp_path / "site"], capture_output=True)
    assert done.returncode and all(name in done.stderr for name in (b"gone.md", b"nowhere", b"lost.png"))
