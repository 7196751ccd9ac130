"""What a notebook must be like for nbdev to publish all of it."""

import ast
import inspect
import json
import re
from pathlib import Path

import pytest
import site_pages
import yaml
from docs.pages import METHOD_PAGES, NOTEBOOKS, ROOT, cells_of, opening_example

import selection_lab as sl

PATH = re.compile(
    r"(?<![\w.:/<])/(?:home|Users|root|tmp|work|usr|opt|var|private)/|site-packages|\b[A-Z]:\\\\"
)


def faults_of(cells):
    faults = [] if re.fullmatch(r"# .+\n\n> .+", cells[0]["source"]) else ["title"]
    for cell in cells:
        source, outputs = cell["source"], cell.get("outputs", [])
        texts = [out.get("text", "") for out in outputs]
        texts += [
            v for out in outputs for k, v in out.get("data", {}).items() if "image/p" not in k
        ]
        if PATH.search(json.dumps(texts)) or str(ROOT) + "/" in json.dumps(texts):
            faults.append("path")
        if any(out["output_type"] == "error" for out in outputs):
            faults.append("error")
        if cell["cell_type"] == "code":
            body = ast.parse(source).body
            last = body[-1].value if body and isinstance(body[-1], ast.Expr) else None
            if (
                isinstance(last, ast.Name | ast.Subscript)
                and not outputs
                and not source.endswith(";")
            ):
                faults.append("no output")
    return faults


def test_notebooks_have_bare_titles_and_outputs_without_paths():
    assert {str(name): faults for name in NOTEBOOKS if (faults := faults_of(cells_of(name)))} == {}


@pytest.mark.parametrize(
    ("fault", "title", "source", "printed"),
    [
        ("title", "# A\n\n> B\n\nProse that nbdev drops.", "x = 1", None),
        ("path", "# A\n\n> B", "print(file)", "Saved /home/someone/table.tex"),
        ("no output", "# A\n\n> B", "fit", None),
    ],
)
def test_each_fault_is_noticed(fault, title, source, printed):
    outputs = [{"output_type": "stream", "text": [printed]}] if printed else []
    code = {"cell_type": "code", "source": source, "outputs": outputs}
    assert faults_of([{"cell_type": "markdown", "source": title}, code]) == [fault]


def test_the_sidebar_lists_every_notebook_once():
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]
    listed = re.findall(r"[\w/]+\.ipynb", str(sidebar))
    assert sorted(map(Path, listed)) == NOTEBOOKS


def test_the_reference_is_up_to_date():
    stored = {x.name: x.read_text(encoding="utf-8") for x in ROOT.glob("nbs/reference/*.md")}
    assert stored == site_pages.reference_pages(), "Run `make export`."
    functions = {name for name in sl.__all__ if inspect.isfunction(getattr(sl, name))}
    assert functions <= set(site_pages.examples())


def test_every_estimator_has_a_page_that_opens_with_its_use():
    openings = "".join(opening_example(page)["source"] for page in METHOD_PAGES)
    for name, call in site_pages.PUBLIC.items():
        if inspect.isfunction(call) and "cluster" in inspect.signature(call).parameters:
            assert f"sl.{name}(" in openings or name in ("fit_model", "probit_selection"), name


def test_every_public_argument_is_documented():
    for name in sl.__all__:
        if inspect.isfunction(function := getattr(sl, name)):
            words = re.findall(r"\w+", function.__doc__)
            assert set(inspect.signature(function).parameters) <= set(words), name


def test_the_guide_lists_exactly_the_codes_that_warnings_carry():
    source = "".join(
        path.read_text(encoding="utf-8") for path in ROOT.glob("selection_lab/**/*.py")
    )
    used = set(re.findall(r'Caution\(\s*"(\w+)"', source))
    listed = re.findall(r"^\| `(\w+)` \|", cells_of("guide/warnings.ipynb")[1]["source"], re.M)
    assert sorted(listed) == sorted(used)


def test_every_cited_work_is_in_the_bibliography():
    entries = cells_of("guide/bibliography.ipynb")[1]["source"].splitlines()
    prose = " ".join(
        c["source"] for n in NOTEBOOKS for c in cells_of(n) if c["cell_type"] == "markdown"
    )
    cited = set(
        re.findall(r"([A-Z][^\W\d]+)(?:'s?)?(?: \(|,? (?=\d{4}[);]))((?:19|20)\d\d)[);,]", prose)
    )
    assert len(cited) > 50
    assert [
        (name, year) for name, year in cited if not any(name in x and year in x for x in entries)
    ] == []
