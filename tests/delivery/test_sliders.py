"""The figures with sliders, in headless Chromium: a small one by itself, and then the book's two in the built site."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SITE

import frankenfilter as ff
from frankenfilter import theory
from frankenfilter.book import sliders
from frankenfilter.book.sliders import Axis, Chart, Panel, Slider

PAGES = ["algorithm", "alive"]
STILL = "xpath=//p[@class='sliders-absent']/preceding::figure[1]//img"
CHART = Chart([1, 2], Axis("x", {1: "1", 2: "2"}), Axis("y", {0: "0", 40: "40"}), {"one": "blue"}, {"sum": ".0f"})


def small_grid():
    def compute(a, b):
        return {"one": Panel(np.array([a, b]), {"sum": a + b})}

    return sliders.tabulate(compute, a=Slider("first", [1, 2, 3], 2), b=Slider("second", [10, 20], 10))


def visit(tab, name):
    tab.goto((SITE / "notebooks" / f"{name}.html").as_uri())


def move(tab, **setting):
    """By the keyboard alone."""
    for name, value in setting.items():
        slider = tab.locator(f".sliders input[name='{name}']")
        slider.press("Home")
        for _ in range(int(slider.get_attribute("max"))):
            if slider.get_attribute("aria-valuetext") == f"{value:,g}":
                break
            tab.keyboard.press("ArrowRight")
        assert slider.locator("xpath=..//b").inner_text() == f"{value:,g}"


def shown(tab, panel, number):
    return tab.locator(f'.sliders td[data-panel="{panel}"][data-number="{number}"]').inner_text()


def heights(tab, panel):
    bars = f'.sliders g[data-panel="{panel}"] rect'
    return np.array(tab.eval_on_selector_all(bars, "all => all.map(bar => bar.height.baseVal.value)"))


def test_every_setting_finds_its_own_result(tab):
    tab.set_content(sliders.as_html(small_grid(), CHART, "A caption."))
    assert shown(tab, "one", "sum") == "12"
    for a, b in small_grid().panels:
        move(tab, a=a, b=b)
        assert shown(tab, "one", "sum") == str(a + b)
        assert np.divide(*heights(tab, "one")) == pytest.approx(a / b, rel=1e-4)


def test_two_figures_on_a_page_move_apart(tab):
    tab.set_content(2 * sliders.as_html(small_grid(), CHART, "A caption."))
    tab.get_by_label("first").last.press("End")
    assert tab.locator("td[data-number]").all_inner_texts() == ["12", "13"]


def test_a_caption_is_only_text(tab):
    caption = "p < 1 & </script> <b>so</b>"
    tab.set_content(sliders.as_html(small_grid(), CHART, caption))
    assert tab.inner_text(".sliders-card p") == caption


def test_an_untrusted_notebook_shows_one_plain_sentence(tab):
    """JupyterLab removes the script and style elements of an output that it does not trust."""
    tab.set_content(re.sub(r"<(script|style)\b.*?</\1>", "", sliders.as_html(small_grid(), CHART, "A."), flags=re.S))
    assert re.fullmatch(r"The figure above [\w ,']+\.", tab.text_content("body"))
    assert not tab.locator("input, svg").count()


def test_a_grid_that_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="must start at one of them"):
        sliders.tabulate(dict, a=Slider("first", [1, 2], 3))
    for bars in ([1.0], [1.0, np.nan]):
        grid = sliders.Grid({"a": Slider("first", [1], 1)}, {(1,): {"one": Panel(np.array(bars), {"sum": 1})}})
        with pytest.raises(ValueError, match="a bar at each"):
            sliders.as_html(grid, CHART, "A caption.")


@pytest.mark.parametrize(("p", "target", "floor", "cap"), [(0.5, 3, 10, 30), (0.02, 5, 0, 200)])
def test_the_stopping_rule_shows_the_theory(tab, p, target, floor, cap):
    visit(tab, "algorithm")
    move(tab, p=p, target=target, floor=floor, cap=cap)
    law, estimates, simulations = theory.one_step_law(target, p, floor, cap)
    assert shown(tab, "Frankenfilter", "mean / p") == "1.000"
    assert shown(tab, "Frankenfilter", "variance / p²") == f"{theory.relative_variance(target, [p], floor, cap):.3f}"
    assert shown(tab, "Frankenfilter", "mean simulations") == f"{law @ simulations:.1f}"
    assert shown(tab, "hard threshold", "mean / p") == f"{theory.threshold_mean_ratio(target, p, cap):.3f}"
    zero = stats.binom.cdf(target - 1, cap - 1, p)
    assert shown(tab, "hard threshold", "chance of 0") == f"{zero:.1%}"

    ours, theirs = heights(tab, "Frankenfilter"), heights(tab, "hard threshold")
    assert theirs[0] / theirs.sum() == pytest.approx(zero, abs=0.003)
    assert ours @ np.arange(31) / 10 / ours.sum() == pytest.approx(law @ np.minimum(estimates / p, 3), abs=0.03)


@pytest.mark.parametrize(("deaths", "target", "cap"), [(1, 100, 400), (6, 10, 3000)])
def test_the_outlier_shows_the_theory(tab, deaths, target, cap):
    visit(tab, "alive")
    move(tab, deaths=deaths, target=target, cap=cap)
    counts = ff.examples.load("d50")[1]["X"].to_numpy()
    ps = stats.binom.pmf([*counts[1:-1], counts[-2] - deaths], counts[:-1], np.exp(-0.01))
    work = np.array([np.dot(*theory.one_step_law(target, p, 0, cap)[::2]) for p in ps])
    for panel, rows, bounds in [
        ("bootstrap", np.full(50, cap), (cap, cap)),
        ("alive", target / ps, ()),
        ("Frankenfilter", work, (0, cap)),
    ]:
        assert shown(tab, panel, "simulations in all") == f"{rows.sum():,.0f}"
        assert shown(tab, panel, "last row's share") == f"{rows[-1] / rows.sum():.1%}"
        assert shown(tab, panel, "relative variance") == f"{theory.relative_variance(target, ps, *bounds):,.2f}"
        scale = heights(tab, panel) / np.log(rows)  # the axis is logarithmic, and starts at 1
        assert scale == pytest.approx(scale[0], rel=0.003)


@pytest.mark.parametrize("name", PAGES)
def test_print_has_the_still_form_and_no_controls(tab, name):
    visit(tab, name)
    assert tab.is_visible(".sliders-card")
    assert not tab.is_visible(".sliders-absent")
    tab.emulate_media(media="print")
    assert not tab.is_visible(".sliders-card")
    assert tab.is_visible(STILL)
    assert re.match("Six histograms|Nine bar charts", tab.get_attribute(STILL, "alt"))


@pytest.mark.parametrize("name", PAGES)
def test_without_scripts_there_is_the_still_form(browser, name):
    page = browser.new_page(java_script_enabled=False)
    visit(page, name)
    assert page.is_visible(STILL)
    assert page.inner_text("div.sliders").startswith("The figure above")
    assert not page.locator(".sliders input").count()
    page.close()


@pytest.mark.parametrize("name", PAGES)
def test_it_is_readable_on_a_dark_phone(tab, name):
    tab.set_viewport_size({"width": 390, "height": 844})
    tab.emulate_media(color_scheme="dark")
    visit(tab, name)
    tab.wait_for_selector("html[data-theme='dark']")
    for slider in tab.locator(".sliders input").all():
        slider.press("End")  # the longest numbers
    card = tab.locator(".sliders-card")
    box = card.bounding_box()
    assert 0 <= box["x"] < box["x"] + box["width"] <= 390
    assert card.evaluate("card => card.scrollWidth <= card.clientWidth")
    assert tab.eval_on_selector(".sliders svg", "svg => svg.clientWidth / svg.viewBox.baseVal.width") > 0.95
    assert card.evaluate("card => getComputedStyle(card).backgroundColor") == "rgb(255, 255, 255)"
    inks = card.locator("p, span, b, th, td").evaluate_all("all => all.map(node => getComputedStyle(node).color)")
    assert set(inks) == {"rgb(34, 34, 34)"}


@pytest.mark.parametrize("name", PAGES)
def test_it_is_small_and_labelled_and_offers_its_data(tab, name):
    visit(tab, name)
    assert len(tab.inner_html("div.sliders").encode()) < 400_000
    inputs = tab.locator(".sliders input").all()
    assert all(slider.get_attribute("aria-label") in slider.locator("xpath=..").inner_text() for slider in inputs)
    link = tab.locator("div.sliders").locator("xpath=following::a[contains(@class, 'data')][1]")
    data = pd.read_csv(SITE / "notebooks" / link.get_attribute("href"))
    settings = data[[slider.get_attribute("name") for slider in inputs]].drop_duplicates()
    assert len(settings) == np.prod([int(slider.get_attribute("max")) + 1 for slider in inputs])
