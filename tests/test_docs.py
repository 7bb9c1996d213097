"""The manual is true: its code runs, its links lead somewhere, its generated pages are current."""

import doctest
import importlib
import json
import re
import tomllib

import jsonschema
import pytest

import pfail
from docs.generate import pages
from tests.app.support import BAR
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = sorted(path for path in ROOT.glob("examples/*/*.toml") if path.stem.startswith("study"))


def blocks(language, wanted=lambda text: True):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, text in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M), 1
        )
        if wanted(text)
    ]


def is_whole_study(text):
    has_problem = "[variables]" in text or "[frame" in text or "[design]" in text
    needs_files = "[model]" in text and 'solver = "frame"' not in text
    return has_problem and not needs_files


@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code, "docs", "exec"), {"__name__": "docs_example"})


@pytest.mark.parametrize("text", blocks("toml"))
def test_toml_parses_and_whole_studies_converge(text):
    tables = tomllib.loads(text)
    assert tables
    if is_whole_study(text):
        assert pfail.run(tables).converged


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("examples/*/README.md")], ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_links(page):
    text = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings
            ]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_generated_pages_are_current():
    for name, text in pages().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make generated`"


@pytest.fixture(scope="module")
def validator():
    schema = json.loads((ROOT / "docs" / "study.schema.json").read_text())
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_schema_accepts_the_examples(validator, study):
    validator.validate(tomllib.loads(study.read_text("utf-8")))


@pytest.mark.parametrize(
    "mistake",
    [
        "samples = 10",
        'kind = "scatter"',
        "seed = -1",
        '[model]\nsolver = "calculix"\nfunction = "f"',
    ],
)
def test_the_schema_finds_mistakes(validator, mistake):
    assert validator.is_valid(tomllib.loads(BAR))
    assert not validator.is_valid(tomllib.loads(BAR + mistake))


def modules_with_examples():
    for folder in ("app", "engine", "adapters", "cluster"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text("utf-8"):
                parts = path.relative_to(ROOT).with_suffix("").parts
                yield ".".join(["pfail", *(one for one in parts if one not in ("app", "__init__"))])


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted > 0
    assert outcome.failed == 0
