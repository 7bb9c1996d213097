import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfail
from pfail.report.export import Sheet
from tests.app.report.studies import bar
from tests.app.support import call, write_solver_study


def written(header, rows, decimal_comma=False):
    stream = io.BytesIO()
    texts = [cell for row in rows for cell in row if isinstance(cell, str)]
    Sheet(header, rows, texts).write(stream, decimal_comma=decimal_comma)
    return stream.getvalue()


def cells(content, delimiter):
    text = io.StringIO(content.decode("utf-8-sig"), newline="")
    return list(csv.reader(text, delimiter=delimiter))


def exported(capfd, folder):
    done = call(capfd, "export", folder)
    assert done.status == 0
    return list(csv.DictReader(io.StringIO(done.out)))


def with_function(function, **analysis):
    return bar(**analysis) | {
        "model": {"solver": "python", "function": function},
        "limit_states": {"yielding": "strength - stress"},
    }


@given(st.floats(allow_nan=False, allow_infinity=False), st.booleans())
def test_numbers_keep_every_digit(value, comma):
    _, (cell, empty) = cells(written(["a", "b"], [[value, np.nan]], comma), ";" if comma else ",")
    assert float(cell.replace(",", ".")) == value
    assert ("." if comma else ",") not in cell
    assert empty == ""


@given(st.text(" \t\r\n\"',;=+-@A1", max_size=8), st.booleans(), st.sampled_from(",;\t"))
def test_no_text_becomes_a_formula_whatever_the_delimiter_is_taken_for(text, comma, delimiter):
    for row in cells(written([text, "b"], [["a", text]], comma), delimiter):
        assert not any(cell.startswith(("=", "+", "-", "@", "\t", "\r")) for cell in row)


def test_the_byte_order_mark_comes_only_where_a_spreadsheet_needs_it():
    assert written(["load"], [[1.0]]) == b"load\r\n1\r\n"
    assert written(["load"], [["pęknięcie"]]) == "\ufeffload\r\npęknięcie\r\n".encode()
    assert written(["ID"], []) == "\ufeffID\r\n".encode()


def test_a_study_of_formulas_gives_its_points(finished, capfd):
    rows = exported(capfd, finished("mc").directory)
    assert len(rows) == 20_000
    for row in rows[:100]:
        assert float(row["g:yielding"]) == float(row["strength"]) - float(row["load"])
    failures = sum(int(row["structure failed"]) for row in rows)
    assert failures == round(20_000 * finished("mc").pf)


def test_it_says_when_only_the_first_points_were_kept(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr("pfail.samples.MOST_ROWS", 50)
    pfail.run(bar(method="mc", samples=200), tmp_path)
    done = call(capfd, "export", tmp_path, "--out", tmp_path / "runs.csv", "--decimal-comma")
    assert "the first 50 of 200 points" in done.err
    assert len(cells((tmp_path / "runs.csv").read_bytes(), ";")) == 51


def test_solver_runs_have_status_reason_folder_and_margins(tmp_path, capfd):
    study = pfail.Study.from_file(write_solver_study(tmp_path, crash_above=110))
    study.analysis = {"method": "lhs", "samples": 8}
    folder = pfail.run(study).directory
    rows = exported(capfd, folder)
    assert len(rows) == 8
    for row in rows:
        assert float(row["strength"]) > 0
        if float(row["load"]) > 110:
            assert (row["run status"], row["g:yielding"], row["structure failed"]) == (
                "crashed",
                "",
                "",
            )
            assert "the mesh is distorted" in row["run reason"]
            assert (folder / row["run folder"] / "bar.inp").exists()
        else:
            assert row["run status"] == "succeeded"
            assert float(row["g:yielding"]) == float(row["strength"]) - float(row["stress"])


def test_an_interrupted_study_gives_its_finished_runs(tmp_path, capfd):
    done = []

    def model(load):
        if len(done) == 5:
            raise KeyboardInterrupt
        done.append(load)
        return {"stress": 2 * load}

    with pytest.raises(KeyboardInterrupt):
        pfail.run(with_function(model, method="mc", samples=20), tmp_path)
    rows = exported(capfd, tmp_path)
    assert [(float(row["load"]), float(row["stress"])) for row in rows] == [
        (x, 2 * x) for x in done
    ]


def test_runs_of_an_earlier_model_do_not_get_the_margins_of_the_present_one(tmp_path, capfd):
    for model in (lambda load: {"stress": load}, lambda load: {"stress": 2 * load}):
        pfail.run(with_function(model, method="mc", samples=3), tmp_path)
    rows = exported(capfd, tmp_path)
    assert [(row["run model"], bool(row["g:yielding"])) for row in rows] == (
        [("1", False)] * 3 + [("2", True)] * 3
    )
    pfail.run(bar(method="mc", samples=4), tmp_path)
    assert len(exported(capfd, tmp_path)) == 4


def test_a_run_that_served_several_points_has_a_row_for_each(tmp_path, capfd):
    study = with_function(lambda load: {"stress": 100 * load}, method="mc", samples=30)
    study["variables"]["load"] = {
        "distribution": "uniform",
        "lower": 1,
        "upper": 2,
        "integer": True,
    }
    pfail.run(study, tmp_path)
    rows = exported(capfd, tmp_path)
    assert len({row["strength"] for row in rows}) == len(rows) == 30
    assert len({row["run number"] for row in rows}) == 2


def test_repeats_of_a_noisy_model_have_one_row_each(tmp_path, capfd):
    study = with_function(lambda noise_seed: {"stress": noise_seed % 2}, method="mc", samples=12)
    pfail.run(study, tmp_path)
    rows = exported(capfd, tmp_path)
    assert len({row["strength"] for row in rows}) == len(rows) == 12


def test_a_wrong_call_is_refused(finished, tmp_path, capfd):
    empty = call(capfd, "export", tmp_path / "nowhere")
    assert (empty.status, empty.out) == (2, "")
    assert "holds no finished run" in empty.err
    unwritable = call(capfd, "export", finished("form").directory, "--out", tmp_path)
    assert unwritable.status == 2
    assert "cannot write" in unwritable.err
