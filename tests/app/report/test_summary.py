import subprocess
import sys

import pytest

import pfail
from pfail.report.summary import summary_text
from tests.app.report.studies import Page, bar, sized_bar

# Each follows from a closed form.
HEADLINES = {
    "form": "The probability of failure is about 1 in 1,400.",
    "scatter": "On average yielding is 100",
    "sensitivity": "The scatter of yielding depends most on",
    "rbdo": "The best design found has area = 1.",
    "optimize": "The best design found has area = 2.",
    "time-variant": "The probability of failure at any time from 0 to 50 is about 1 in 240.",
    "fuzzy": "The probability of failure at the crisp limit is about 1 in 1,400.",
    "limit-load": "At the means, the frame collapses under 2.143 times its loads.",
    "bounds": "The probability of collapse lies between about 1 in 63,000 and",
}


@pytest.mark.parametrize("name", HEADLINES)
def test_terminal_notebook_and_report_give_the_same_answer(finished, name):
    result = finished(name)
    assert HEADLINES[name] in summary_text(result.to_dict())
    assert HEADLINES[name] in Page(result._repr_html_()).text
    assert Page.of(result.directory).sections["answer"].strip().startswith(HEADLINES[name])


def test_the_summary_has_interval_beta_runs_and_the_reason_for_stopping(finished):
    changes = {"pf": 1e-3, "beta": 3.0902, "interval": [8e-4, 1.25e-3], "stop_reason": "Enough."}
    changes["pf_bounds"] = [1e-3, 1e-3]
    lines = summary_text(finished("mc").to_dict() | changes).splitlines()
    assert lines[1:4] == [
        "The probability of failure is about 1 in 1,000.",
        "With 95 % confidence it lies between 1 in 1,200 and 1 in 800.",
        "Converged.",
    ]
    squeezed = [" ".join(line.split()) for line in lines]
    for line in ("Pf 1.00e-3", "95 % interval 8.00e-4 to 1.25e-3", "Reliability index beta 3.09"):
        assert line in squeezed
    assert {"Runs 20,000", "Stopped Enough."} <= set(squeezed)


def test_no_failure_is_a_bound_and_not_zero():
    study = bar(method="mc", samples=1000) | {"limit_states": {"far": "strength + load"}}
    text = summary_text(pfail.run(study).to_dict())
    assert "is below 1 in 330" in text  # The rule of three.
    assert "doubtful" in text


def test_a_pf_that_comes_from_runs_without_result_is_called_a_bound():
    study = bar(method="mc", samples=1000) | {"limit_states": {"odd": "sqrt(load - 90)"}}
    assert "The probability of failure is at most about 3" in summary_text(
        pfail.run(study).to_dict()
    )


def test_a_pf_above_its_target_is_not_plainly_called_met(finished):
    result = finished("rbdo").to_dict()
    result["constraints"]["yielding"] |= {"pf": 1.08e-3, "target_pf": 1e-3, "met": True}
    assert "at most 1.00e-3  within tolerance" in summary_text(result)


def test_a_design_that_misses_its_constraint_is_not_called_the_best():
    study = sized_bar(kind="optimize", objective="area", constraints={"light": "0.1 - area"})
    text = summary_text(pfail.run(study).to_dict())
    assert "No design was found that meets every constraint." in text
    assert "NOT MET" in text
    assert "best" not in text


def test_control_characters_do_not_reach_the_terminal(finished):
    nasty = "a\x1b[2J\x9b1m\x07\r\nb\u202e\ud800"
    result = finished("rbdo").to_dict() | {"title": nasty, "stop_reason": nasty}
    result["constraints"] = {nasty: result["constraints"]["yielding"] | {"met": False}}
    assert all(line.isprintable() for line in summary_text(result).split("\n"))


def test_the_notebook_shows_warnings_as_text(finished):
    result = pfail.Result(finished("form").to_dict() | {"warnings": ["<img src=x> is odd"]})
    page = Page(result._repr_html_())
    assert "<img src=x> is odd" in page.text
    assert "img" not in dict(page.elements)


def test_the_report_needs_no_heavy_package():
    heavy = "{'scipy.stats', 'scipy.optimize', 'dask', 'numba', 'pandas'}"
    code = f"import sys, pfail.report.page, pfail.report.summary; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
