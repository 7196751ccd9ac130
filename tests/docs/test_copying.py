"""What a reader copies runs alone, in an environment with only what the page says to install."""

import json
import os
import re
import subprocess
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
import site_pages
from docs.pages import METHOD_PAGES, NOTEBOOKS, ROOT, cells_of, opening_example
from packaging.requirements import Requirement

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LESSONS = [page for page in NOTEBOOKS if page.parts[0] in ("tutorials", "how_to")]


def needed_by(text, found):
    """Add to `found` each distribution that pip would install for a requirement, with an extra."""
    wanted = Requirement(text)
    for extra in {"", *wanted.extras}:
        if (wanted.name, extra) in found:
            continue
        found.add((wanted.name, extra))
        if wanted.name == PROJECT["name"]:
            lines = PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
        else:
            lines = metadata.requires(wanted.name) or []
        for line in lines:
            if (marker := Requirement(line).marker) is None or marker.evaluate({"extra": extra}):
                needed_by(line, found)
    return found


@pytest.fixture
def read(tmp_path):
    """Runs pages in a new environment, made of links to the packages that some extras bring."""

    def faults(pages, extras=""):
        venv.create(tmp_path, symlinks=True)
        site = Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path}))
        (site / "selection_lab").symlink_to(ROOT / "selection_lab")
        for name in {name for name, _ in needed_by(PROJECT["name"] + extras, set())}:
            files = [] if name == PROJECT["name"] else metadata.files(name)
            for top in {file.parts[0] for file in files} - {"..", "__pycache__"}:
                if not (site / top).exists():
                    (site / top).symlink_to(metadata.distribution(name).locate_file(top))
        done = subprocess.run(
            [tmp_path / "bin/python", Path(__file__).with_name("reader.py")],
            input=json.dumps(pages),
            env=os.environ | {"PYTHONPATH": "", "MPLBACKEND": "Agg", "IPYTHONDIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return faults


def errors_among(faults):
    """An example may warn, since its page then explains the warning."""
    errors = {
        name: [x for x in found if "EstimationWarning" not in x] for name, found in faults.items()
    }
    return {name: found for name, found in errors.items() if found}


def test_the_environment_lacks_the_tools_and_a_page_lacks_the_names_of_another(read):
    pages = {name: [f"import {name}"] for name in ("pytest", "statsmodels", "rdatasets", "numba")}
    pages |= {"unnamed": ["numba"], "noisy": ["import warnings", "warnings.warn('stray')"]}
    assert set(read(pages)) == {"pytest", "statsmodels", "rdatasets", "unnamed", "noisy"}


@pytest.mark.parametrize("chapter", sorted({page.parts[0] for page in METHOD_PAGES}))
def test_each_methods_opening_example_runs_alone(chapter, read):
    own = [page for page in METHOD_PAGES if page.parts[0] == chapter]
    assert not errors_among(read({str(page): [opening_example(page)["source"]] for page in own}))


def test_each_example_of_the_reference_runs_alone(read):
    pages = {f"sl.{name}": [code] for name, code in site_pages.examples().items()}
    assert not errors_among(read(pages))


@pytest.mark.parametrize("page", LESSONS, ids=lambda page: page.stem)
def test_each_tutorial_runs_cleanly_with_what_its_first_cell_names(page, read):
    first, *cells = cells_of(page)
    extras = re.search(r'Needs `pip install "?\.(\[[\w,]+\])?"?`', first["source"])[1] or ""
    code = [cell["source"] for cell in cells if cell["cell_type"] == "code"]
    assert not re.findall(r"^\s*(?:#\||assert)", "\n".join(code), re.M)
    assert read({page.stem: code}, extras) == {}
