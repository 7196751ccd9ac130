"""The built site, in a browser with no network. `make test-site` builds it and runs these."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urldefrag

import pytest
from docs.pages import NOTEBOOKS, ROOT, cells_of

pytestmark = pytest.mark.site
# The prose of a page, without its code and its rendered mathematics.
PROSE = """() => {
    const copy = document.querySelector('main').cloneNode(true);
    copy.querySelectorAll('pre, code, math, .cell-output table').forEach(x => x.remove());
    return copy.textContent;
}"""


class Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def site():
    assert (ROOT / "_docs/index.html").exists(), "The site is not built: run `make test-site`."
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=ROOT / "_docs")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def lost_from(notebook, page):
    """What a notebook holds and its page does not show: prose, exported code, pictures, tables."""
    shown, lost = re.sub(r"\W+", "", page.locator("main").text_content()), []
    counts = {"img": 0, "table": 0}
    for cell in cells_of(notebook):
        if cell["cell_type"] == "markdown":
            plain = re.sub(
                r"\$\$.*?\$\$|\$.*?\$|\]\(.*?\)|\{.*?\}|@[\w-]+", "|", cell["source"], flags=re.S
            )
            wanted = re.findall(r"[A-Za-z]+(?: [a-z]+){4}", plain)
        else:
            exported = cell["source"].startswith("#| exports")
            wanted = re.findall(r"^(?:def|class) \w+", cell["source"], re.M) if exported else []
        lost += [text for text in wanted if re.sub(r"\W+", "", text) not in shown]
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            counts["img"] += "image/png" in data
            counts["table"] += "<table" in "".join(data.get("text/html", []))
    return lost + [
        tag for tag, count in counts.items() if page.locator(f"main {tag}").count() < count
    ]


def test_every_page_is_whole_and_has_no_broken_link_raw_latex_or_error(page, site):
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
        if page.locator("merror, span.math, .cell-output-error, .quarto-unresolved-ref").count():
            problems.append((address, "mathematics or code that failed"))
        problems += [(address, part) for part in lost_from(notebook, page)]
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
    page.locator("#quarto-search input").first.fill("Gauss rule")
    page.locator("a[href*='compression.html']", has_text="Gauss").first.wait_for()


def test_long_source_is_one_click_away_and_short_source_is_open(page, site):
    page.goto(site + "classical/selection/heckman.html")
    block = page.locator("details", has=page.get_by_text("Source of heckman", exact=True))
    assert not block.locator("pre").is_visible()
    block.locator("summary").click()
    assert block.locator("pre").is_visible()
    page.goto(site + "lab/explorers.html")
    assert page.locator("details", has_text="Source of explore").locator("pre").is_visible()


def test_a_frames_headers_line_up_with_its_numbers(page, site):
    page.goto(site + "tutorials/quick_start.html")
    cells = page.locator(".dataframe th, .dataframe td")
    assert set(cells.evaluate_all("xs => xs.map(x => getComputedStyle(x).textAlign)")) == {"right"}


def test_no_word_is_split_in_the_table_of_notation(page, site):
    page.goto(site + "guide/notation.html")
    lines = page.get_by_text("Nonseparable shocks").evaluate(
        """link => {
            const word = new Range();
            word.setStart(link.firstChild, 0);
            word.setEnd(link.firstChild, "Nonseparable".length);
            return word.getClientRects().length;
        }"""
    )
    assert lines == 1
