"""Make the package and the README from the notebooks; with --check, only compare them."""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "selection_lab"


def readme() -> str:
    """The front page as Markdown, with its links pointing into nbs/."""
    blocks = []
    for cell in json.loads((ROOT / "nbs/index.ipynb").read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            blocks.append(source.replace("](./", "](nbs/").replace("](../", "]("))
        elif not source.startswith("#| hide"):
            blocks.append(f"```python\n{source}\n```")
    return "\n\n".join(blocks) + "\n"


def modules(root: Path) -> dict[Path, str]:
    """The text of each module under `root`, by relative path."""
    paths = (root / PACKAGE).rglob("*.py")
    return {path.relative_to(root): path.read_text(encoding="utf-8") for path in paths}


def fresh_export() -> dict[Path, str]:
    """Every generated file. Exporting into an empty folder exposes hand edits and orphans."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "settings.ini", folder)
        shutil.copytree(ROOT / "nbs", Path(folder, "nbs"))
        subprocess.run([Path(sys.executable).with_name("nbdev_export")], cwd=folder, check=True)
        return modules(Path(folder)) | {Path("README.md"): readme()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a file is out of date")
    check = parser.parse_args().check
    wanted = fresh_export()
    present = modules(ROOT) | {Path("README.md"): (ROOT / "README.md").read_text(encoding="utf-8")}
    stale = sorted(path for path in wanted | present if wanted.get(path) != present.get(path))
    if check and stale:
        sys.exit("Not what the notebooks export (run `make export`): " + ", ".join(map(str, stale)))
    for path in stale:
        if path in wanted:
            (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
            (ROOT / path).write_text(wanted[path], encoding="utf-8")
        else:
            (ROOT / path).unlink()


if __name__ == "__main__":
    main()
