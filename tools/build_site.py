"""Render the executed notebooks in _proc/ into the site in _docs/."""

import argparse
import ast
import base64
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
EXECUTED, SITE = ROOT / "_proc", ROOT / "_docs"
KATEX = "katex@0.16.11"
Cell = dict[str, Any]


def is_plumbing(source: str) -> bool:
    """Whether a code cell is hidden, or holds nothing but directives and a module's imports."""
    only_imports = all(isinstance(x, ast.Import | ast.ImportFrom) for x in ast.parse(source).body)
    return source.startswith("#| hide") or (source.startswith("#| ") and only_imports)


def as_page(cells: list[Cell]) -> list[Cell]:
    """A notebook's cells with its heading as front matter, and without nbdev's directives."""
    heading = re.match(r"# (.*)\n+> (.*)\n*", "".join(cells[0]["source"]))
    assert heading, "A notebook starts with '# Title' and a '> description'."
    subtitle = re.sub(r"`|\[|\]\(.*?\)", "", heading[2])  # it is shown as plain text
    front = f"---\ntitle: {json.dumps(heading[1])}\nsubtitle: {json.dumps(subtitle)}\n---"
    page = [{"cell_type": "raw", "metadata": {}, "source": front}]
    cells[0]["source"] = heading.string[heading.end() :]
    for cell in cells:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            # The README links the picture that the cell above draws on the site.
            page.append(cell | {"source": re.sub(r"^!\[.*\.png\)$", "", source, flags=re.M)})
        elif not is_plumbing(source):
            for output in cell["outputs"]:  # a widget shows its still picture
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            page.append(cell | {"source": source.removeprefix("#| export\n")})
    return page


def localise_katex() -> None:
    """Put KaTeX into the site, so that mathematics renders without a network."""
    kept = ROOT / ".venv" / KATEX
    if not kept.exists() and shutil.which("npm"):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["npm", "pack", "--silent", KATEX], cwd=folder, check=True)
            with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
                archive.extractall(folder, filter="data")
            shutil.copytree(Path(folder, "package/dist"), kept)
    if not kept.exists():
        print("npm is not installed, so this site's mathematics needs a network.")
        return
    shutil.copytree(kept, SITE / "site_libs/katex")
    for path in SITE.rglob("*.html"):
        local = "../" * (len(path.relative_to(SITE).parts) - 1) + "site_libs/katex"
        text = re.sub(rf'https://[^"]*/{KATEX}/dist', local, path.read_text(encoding="utf-8"))
        path.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--refresh",
        action="store_true",
        help="store the tutorials' outputs and the README's picture",
    )
    if parser.parse_args().refresh:
        shutil.copytree(EXECUTED / "tutorials", ROOT / "nbs/tutorials", dirs_exist_ok=True)
        front = (EXECUTED / "index.ipynb").read_text(encoding="utf-8")
        outputs = (out for cell in json.loads(front)["cells"] for out in cell.get("outputs", []))
        picture = next(out["data"]["image/png"] for out in outputs if "image/png" in out["data"])
        (ROOT / "nbs/offers.png").write_bytes(base64.b64decode(picture))
    shutil.rmtree(SITE, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        project = Path(shutil.copytree(EXECUTED, Path(folder, "site")))
        for path in project.rglob("*.ipynb"):
            notebook = json.loads(path.read_text(encoding="utf-8"))
            path.write_text(json.dumps(notebook | {"cells": as_page(notebook["cells"])}))
        for path in [ROOT / "_quarto.yml", ROOT / "nbs/styles.css", ROOT / "nbs/favicon.svg"]:
            shutil.copy(path, project)
        quarto = shutil.which("quarto")
        renderer = quarto or Path(sys.executable).with_name("smalldocs")
        subprocess.run([renderer, "render", project], check=True)
        shutil.move(project / "_docs", SITE)
    if not quarto:  # Quarto writes MathML, which needs no script
        localise_katex()


if __name__ == "__main__":
    main()
