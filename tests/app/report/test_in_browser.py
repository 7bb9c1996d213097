import base64

import numpy as np
import pytest

from pfail.engine.problem import Sample
from pfail.report.page import report_html
from pfail.samples import Samples
from tests.support import missing, program

MARKUP = "</script><!--<script>document.title='ran'</script><img src=x>\"'&amp; ż"
RED_PIXELS = """
const canvas = document.getElementById(arguments[0]);
const pen = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
pen.drawImage(canvas, 0, 0);
const {data} = pen.getImageData(0, 0, canvas.width, canvas.height);
let count = 0;
const red = (i) => Math.hypot(data[i] - 0xd1, data[i + 1] - 0x39, data[i + 2] - 0x2c) < 6;
for (let i = 0; i < data.length; i += 4) count += data[i + 3] > 128 && red(i);
return count;
"""
TOO_WIDE = """
const edge = (element) => element.getBoundingClientRect().right;
const parts = [...document.querySelectorAll("table, svg, canvas")];
return parts.filter((part) => edge(part) > edge(document.body) + 1).length;
"""


@pytest.fixture(scope="module")
def browser():
    try:
        from tests.app.report.browser import chromium
    except ImportError:
        missing("selenium is not installed")
    with chromium(program("chromium"), program("chromedriver")) as opened:
        yield opened


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of a result with 100 points: x counts from 0, and they fail from 80 on."""

    def open_report(result, name="x"):
        x = np.arange(100.0)
        g = np.where(x < 5, np.nan, 80 - x)
        table = Sample({name: x, "y": x % 7}, {}, {"yielding": g}, g, np.isnan(g))
        path = tmp_path / "report.html"
        path.write_text(report_html(result, Samples(table, 100)), encoding="utf-8")
        browser.get(path.as_uri())
        return lambda selector: browser.find_element("css selector", selector)

    yield open_report
    assert browser.get_log("browser") == []


def test_points_are_filtered_by_failure_and_by_typed_range(browser, show, finished):
    find = show(finished("mc").to_dict())
    assert find("#chosen").text == "100 of 100 points: 75 safe, 20 failing, 5 without result"
    assert browser.execute_script(RED_PIXELS, "parallel") > 0
    assert browser.execute_script(RED_PIXELS, "scatter") > 0

    find("[name=failing]").click()
    assert find("#chosen").text == "80 of 100 points: 75 safe, 0 failing, 5 without result"
    assert browser.execute_script(RED_PIXELS, "parallel") == 0
    assert browser.execute_script(RED_PIXELS, "scatter") == 0

    find("#clear").click()
    find("summary").click()
    find("[aria-label='g:yielding from']").send_keys("-9")
    assert find("#chosen").text == "85 of 100 points: 75 safe, 10 failing, 0 without result"
    find("[aria-label='y to']").send_keys("0")  # The multiples of 7, from 7 to 84.
    assert find("#chosen").text == "12 of 100 points: 11 safe, 1 failing, 0 without result"


def test_dragging_along_an_axis_keeps_a_range_and_a_click_frees_it(browser, show, finished):
    from selenium.webdriver import ActionChains

    find = show(finished("form").to_dict())
    canvas = find("#parallel")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", canvas)
    zoom = canvas.rect["width"] / 1000
    # The first axis stands at 56 and runs from 58 down to 330, on a canvas of 1000 by 350.
    across, above, middle = (round(zoom * at) for at in (56 - 500, 50 - 175, 194 - 175))
    mouse = ActionChains(browser, duration=0)
    mouse.move_to_element_with_offset(canvas, across, middle).click_and_hold()
    mouse.move_by_offset(0, above - middle).release().perform()
    assert find("#chosen").text == "50 of 100 points: 30 safe, 20 failing, 0 without result"
    mouse.move_to_element_with_offset(canvas, across, middle).click().perform()
    assert find("#chosen").text.startswith("100 of 100")


def test_a_third_axis_makes_a_box_that_turns(browser, show, finished):
    from selenium.webdriver import ActionChains

    find = show(finished("form").to_dict())
    pictures = [browser.execute_script("return scatter.toDataURL()")]
    find("#depth").send_keys("y")
    pictures.append(browser.execute_script("return scatter.toDataURL()"))
    ActionChains(browser, duration=0).drag_and_drop_by_offset(find("#scatter"), 60, 10).perform()
    pictures.append(browser.execute_script("return scatter.toDataURL()"))
    assert len(set(pictures)) == 3


def test_users_text_stays_text(browser, show, finished):
    failure = dict.fromkeys(("folder", "status", "reason"), MARKUP) | {"inputs": {MARKUP: 1.0}}
    result = finished("form").to_dict() | {
        "title": MARKUP,
        "stop_reason": MARKUP,
        "warnings": [MARKUP],
        "importance": {MARKUP: 1.0},
        "details": {MARKUP: {MARKUP: MARKUP}},
        "failed_runs": [failure],
        "runs": {"total": 100, "new": 100, "reused": 0, "failed": 1},
    }
    find = show(result, name=MARKUP)
    assert browser.title == find("h1").text == find(".caution").text == MARKUP
    assert MARKUP in find("#failed-runs").text
    assert find("#chosen").text.startswith("100 of 100")
    assert browser.execute_script("return [document.images.length, document.scripts.length]") == [
        0,
        2,
    ]


def test_it_prints_within_the_page(browser, show, finished):
    show(finished("form").to_dict())
    assert base64.b64decode(browser.print_page()).count(b"/Subtype /Image") >= 2
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    browser.execute_script("document.body.style.width = '182mm'")
    try:
        assert browser.execute_script(TOO_WIDE) == 0
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


@pytest.mark.parametrize("name", ["scatter", "rbdo", "time-variant", "limit-load"])
def test_reports_open_without_error_or_request(browser, finished, name):
    browser.get((finished(name).directory / "report.html").as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.find_element("css selector", ".headline").is_displayed()
