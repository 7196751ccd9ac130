"""The built site, in a browser with no network. `make site` builds it."""

import inspect
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
import yaml

import selection_lab as sl

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted(
    path.relative_to(ROOT / "nbs")
    for path in ROOT.glob("nbs/**/*.ipynb")
    if "checkpoint" not in path.name
)
# The prose of a page, without its code and its rendered mathematics.
PROSE = """() => {
    const copy = document.querySelector('main').cloneNode(true);
    copy.querySelectorAll('pre, code, .katex, math, .cell-output table').forEach(x => x.remove());
    return copy.textContent;
}"""


class Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def site():
    if not (ROOT / "_docs/index.html").exists():
        pytest.skip("The site is not built: run `make site`.")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=ROOT / "_docs")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_the_sidebar_lists_every_notebook_once():
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]
    listed = re.findall(r"[\w/]+\.ipynb", str(sidebar))
    assert sorted(map(Path, listed)) == NOTEBOOKS


def test_every_public_argument_is_documented():
    for name in sl.__all__:
        if inspect.isfunction(function := getattr(sl, name)):
            words = re.findall(r"\w+", function.__doc__)
            assert set(inspect.signature(function).parameters) <= set(words), name


def test_no_page_has_broken_links_raw_latex_or_errors(page, site):
    problems, links, anchors = [], {}, set()
    page.on(
        "console",
        lambda message: message.type == "error" and problems.append((page.url, message.text)),
    )
    page.on("pageerror", lambda error: problems.append((page.url, str(error))))
    for notebook in NOTEBOOKS:
        page.goto(address := site + notebook.with_suffix(".html").as_posix())
        prose = page.evaluate(PROSE)
        if raw := re.findall(r".{0,30}(?:\\[a-zA-Z(\[]|\$[^\s\d]).{0,30}", prose):
            problems.append((address, raw[:3]))
        if page.locator(
            ".katex-error, merror, .katex [style*='cc0000'], .cell-output-error"
        ).count():
            problems.append((address, "mathematics or code that failed"))
        links |= dict.fromkeys(page.evaluate("[...document.links].map(a => a.href)"), address)
        ids = page.evaluate("[...document.querySelectorAll('[id]')].map(x => x.id)")
        anchors |= {(address, name) for name in ["", *ids]}
    for link, address in links.items():
        target, name = urldefrag(unquote(link))
        target += "index.html" * target.endswith("/")
        if link.startswith(site) and (target, name) not in anchors:
            problems.append((address, f"broken link to {link}"))
    assert not problems


def test_search_finds_a_page(page, site):
    page.goto(site)
    page.locator("#quarto-search input, input[type=search]").first.fill("Gauss rule")
    page.locator("a[href*='compression.html']", has_text="Gauss").first.wait_for()
