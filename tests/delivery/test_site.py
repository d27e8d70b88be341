"""The built book in headless Chromium, opened from disk with every outside request blocked."""

import io
import re
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from support import ROOT, SITE

PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
UNMARKED = """() => [...document.querySelectorAll("article :is(mjx-math, table)")].filter(wide => {
    const edge = document.querySelector("article.bd-article").getBoundingClientRect().right;
    if (!wide.checkVisibility() || wide.getBoundingClientRect().right <= edge + 3) return false;
    for (let box = wide; box; box = box.parentElement)
        if (box.nextElementSibling?.matches(".scroll-hint")) return false;
    return true;
}).map(wide => wide.closest(".math, table").textContent.slice(0, 80))"""
PAST_THE_EDGE = """() => [...document.querySelectorAll("article :is(mjx-math, td, th)")].filter(
    wide => wide.checkVisibility() && wide.getBoundingClientRect().right > document.documentElement.clientWidth
).map(wide => wide.closest(".math, table").textContent.slice(0, 80))"""
NARROW_FIGURES = """() => [...document.querySelectorAll("article figure img")].every(
    image => image.currentSrc.includes("/narrow/") && image.naturalWidth && image.naturalWidth < 2 * 390
)"""
PAPER_WIDTH = 680  # pixels: an A4 page with margins of 15 mm
PROSE = """() => {
    const copy = document.querySelector("article.bd-article").cloneNode(true);
    copy.querySelectorAll("pre, code, .math, script, style").forEach(node => node.remove());
    return copy.textContent;
}"""


@cache
def anchors(file):
    return set(re.findall(r'\bid="([^"]+)"', file.read_text(encoding="utf-8")))


def resolves(link):
    parts = urlsplit(link)
    file = Path(url2pathname(parts.path))
    return (
        file.is_relative_to(SITE)
        and file.is_file()
        and unquote(parts.fragment) in {"", *(anchors(file) if parts.fragment else ())}
    )


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole(tab, name):
    tab.goto((SITE / f"{name}.html").as_uri())
    tab.wait_for_function(
        "[...document.querySelectorAll('article .math')].every(m => m.querySelector('mjx-container'))"
    )
    assert not tab.locator("mjx-merror, article .stderr, article .traceback, article .problematic").count()
    assert not tab.locator("article .cell_output .text_plain, article .cell_output .stream").count(), "raw output"
    assert not re.findall(r"\$\S|\\[a-z]{3,}|\{(?:glue|doc|cite)|\bnan\b|left out of the build", tab.evaluate(PROSE))

    images = tab.eval_on_selector_all("article img", "all => all.map(i => [i.naturalWidth, i.alt, i.src])")
    assert [image for image in images if not image[0] or not image[1] or "_images/" in image[1]] == []
    links = tab.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")
    assert [link for link in set(links) if link.startswith("file:") and not resolves(link)] == []

    for width in (1280, 390):
        tab.set_viewport_size({"width": width, "height": 900})
        tab.wait_for_function(f"document.documentElement.scrollWidth <= {width}", timeout=5000)
    tab.evaluate("dispatchEvent(new Event('resize'))")
    tab.wait_for_function(NARROW_FIGURES)
    assert tab.evaluate(UNMARKED) == [], "on a phone, this is cut off with no sign that it scrolls"

    tab.set_viewport_size({"width": PAPER_WIDTH, "height": 900})
    tab.emulate_media(media="print")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert tab.evaluate(PAST_THE_EDGE) == [], "in print, this runs off the paper"

    shown = tab.locator("article figure, article .cell_output table.dataframe").count()
    assert tab.locator("article a.data").count() == tab.locator("article a.code").count() >= shown
    assert tab.locator("article figure a > picture > img").count() == tab.locator("article figure").count()


def test_the_front_page_opens_with_a_picture(tab):
    tab.goto((SITE / "index.html").as_uri())
    tab.wait_for_selector("article figure img")
    assert "Frankenfilter" in tab.inner_text("article h1")


def test_a_figure_enlarges_on_a_phone_and_links_to_its_numbers_and_its_code(tab):
    tab.set_viewport_size({"width": 390, "height": 800})
    tab.goto((SITE / "notebooks" / "death.html").as_uri())
    figure = tab.locator("article figure").first
    numbers = pd.read_csv(url2pathname(urlsplit(figure.locator("a.data").evaluate("a => a.href")).path))
    assert len(numbers.select_dtypes("number").columns) >= 2
    assert not tab.locator("article details[open]").count()
    link = figure.locator("a.code")
    link.scroll_into_view_if_needed()
    place = tab.evaluate("scrollY")
    link.click()
    assert "figure(" in tab.inner_text("article details[open]")
    tab.wait_for_function(f"scrollY > {place} + 1000")
    tab.go_back()
    tab.wait_for_function(f"Math.abs(scrollY - {place}) < 50")
    figure.locator("img").click()
    tab.wait_for_url("**/_images/*.png")
    assert tab.locator("img").evaluate("image => image.naturalWidth") > 2 * 390


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_a_tables_first_characters_can_be_read_in_either_theme(tab, theme):
    tab.emulate_media(color_scheme=theme)
    tab.goto((SITE / "notebooks" / "death.html").as_uri())
    tab.evaluate(f"document.documentElement.dataset.theme = '{theme}'")
    cell = tab.locator("article .cell_output table.dataframe td").first
    cell.evaluate("cell => (cell.textContent = '8888')")
    grey = imread(io.BytesIO(cell.screenshot()))[3:-3, 2:-2, :3].mean(axis=2)
    assert np.ptp(grey[0]) < 0.02, "a shadow lies across the cell"
    assert (grey[0, 0] < 0.5) == (theme == "dark")
    assert np.ptp(grey[:, :16]) > 0.5, "the first digit is faint"


def test_the_claims_can_be_filtered_by_grade_and_the_tally_counts_them(tab):
    tab.goto((SITE / "book" / "claims.html").as_uri())
    assert tab.locator("article h2").first.inner_text().startswith("The main claims")
    for row in tab.locator("#tally tbody tr").all():
        before = tab.locator(".claim:visible").count()
        row.locator("input").uncheck()
        assert before - tab.locator(".claim:visible").count() == int(row.locator("td").nth(2).inner_text())
    assert not tab.locator(".claim:visible").count()


def test_the_claims_are_filtered_as_ticked_after_going_back(tab):
    tab.goto((SITE / "book" / "claims.html").as_uri())
    tab.locator("#tally input[value=verified]").uncheck()
    tab.locator(".claim:visible a").first.click()
    tab.wait_for_url("**/notebooks/**")
    tab.go_back()
    ticked = tab.locator("#tally input[value=verified]").is_checked()
    assert bool(tab.locator(".claim[data-grade=verified]:visible").count()) == ticked


def test_a_page_prints_in_dark_ink_from_the_dark_theme_and_with_no_empty_frames(tab):
    tab.goto((SITE / "notebooks" / "lotka_volterra.html").as_uri())
    tab.evaluate("document.documentElement.dataset.theme = 'dark'")
    tab.emulate_media(media="print")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    for selector in ("article p", "article .highlight .mi"):
        colour = tab.locator(f"{selector} >> visible=true").first.evaluate("node => getComputedStyle(node).color")
        assert sum(map(int, re.findall(r"\d+", colour)[:3])) < 350, selector
    assert not tab.locator("article div.cell.tag_hide-input:visible").count()
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert tab.evaluate("document.documentElement.dataset.theme") == "dark"


def test_on_a_phone_the_contents_close_once_a_section_is_chosen(tab):
    tab.set_viewport_size({"width": 390, "height": 800})
    tab.goto((SITE / "notebooks" / "death.html").as_uri())
    tab.locator(".secondary-toggle:visible").first.click()
    tab.locator("dialog[open] a:visible").nth(2).click()
    tab.wait_for_function("location.hash && !document.querySelector('dialog[open]')")


@pytest.mark.parametrize(
    ("name", "columns"),
    [("eyam-figure-2", {"died_error"}), ("sde-figure-3", {"view"}), ("contest-figure-1", {"gain", "low", "high"})],
)
def test_a_figures_data_hold_its_error_bars(name, columns):
    assert columns <= set(pd.read_csv(SITE / "data" / f"{name}.csv"))


def test_a_chapter_shows_its_main_figure_before_any_code_and_only_its_main_claims():
    page = (SITE / "notebooks" / "unbiased.html").read_text(encoding="utf-8")
    assert page.index("<figure") < page.index('class="cell_input')
    assert re.findall(r'<blockquote class="claim" id="claim-([^"]+)"', page) == ["proposition-1", "theorem-1"]


def test_no_claim_is_graded_twice():
    names = re.findall(r'id="(claim-[^"]+)"', (SITE / "book" / "claims.html").read_text(encoding="utf-8"))
    assert len(names) == len(set(names)) > 0


def test_the_python_page_shows_a_models_arguments(tab):
    tab.goto((SITE / "book" / "reference" / "python.html").as_uri())
    assert re.search(r"reactions.*initial.*observe", tab.inner_text("dt[id='frankenfilter.Model']"), re.S)


@pytest.fixture(scope="module")
def search(browser):
    """Gives a term's hits and their excerpts. A page on disk may not fetch those, so the site is served."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())

        def find(term):
            page.goto(f"http://127.0.0.1:{server.server_port}/search.html?q={term}")
            page.wait_for_selector("#search-results .search-summary:has-text('Search finished')")
            page.wait_for_load_state("networkidle")
            links = page.eval_on_selector_all("#search-results li > a", "all => all.map(a => a.pathname)")
            return [Path(link).stem for link in links], page.locator("#search-results .context").all_inner_texts()

        yield find
        page.close()
        server.shutdown()


def test_search_finds_a_term_and_its_excerpts_hold_no_code(search):
    pages, excerpts = search("outliers")
    assert "death" in pages
    assert not re.findall(r"import \w|\w\[\"|\w=[\"\[]|Show the code|\\[a-z(]|[_^]\{", " ".join(excerpts))


@pytest.mark.parametrize(
    ("term", "page"),
    [
        ("negative binomial", "model-file"),
        ("covariate", "model-file"),
        ("by_group", "model-file"),
        ("censored", "data"),
        ("resume", "fitting"),
        ("scheduler", "commands"),
        ("checkpoint", "formats"),
        ("replicate_likelihood", "python"),
    ],
)
def test_a_term_of_the_manual_has_its_page_among_the_first_three_hits(search, term, page):
    assert page in search(term)[0][:3]
