"""The built site, in a browser with no network. `make test-site` builds it and runs these."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urldefrag

import pytest
from docs.pages import METHOD_PAGES, NOTEBOOKS, ROOT, cells_of, opening_example

pytestmark = pytest.mark.site
# The prose of a page, without its code and its rendered mathematics.
PROSE = """() => {
    const copy = document.querySelector('main').cloneNode(true);
    copy.querySelectorAll('pre, code, math, .cell-output table').forEach(x => x.remove());
    return copy.textContent;
}"""

PHONE = {"width": 375, "height": 700}
# The formulas that are wider than their room and do not say so, and any page that is too wide.
CUT_OFF = """() => {
    const wide = [...document.querySelectorAll('main math')].filter(x =>
        !x.closest('.scrolls') && x.checkVisibility() && (
            (x.scrollWidth > x.clientWidth + 2 && x.getAttribute('display') == 'block')
            || x.getBoundingClientRect().right > innerWidth));
    const page = document.documentElement.scrollWidth > innerWidth + 2 ? ['the page'] : [];
    return [...page, ...wide.map(x => x.textContent.slice(0, 30))];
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
    page.set_viewport_size(PHONE)
    page.on(
        "console",
        lambda message: message.type == "error" and problems.append((page.url, message.text)),
    )
    page.on("pageerror", lambda error: problems.append((page.url, str(error))))
    for notebook in [*NOTEBOOKS, *(x.relative_to(ROOT / "nbs") for x in ROOT.glob("nbs/*/*.md"))]:
        page.goto(address := site + notebook.with_suffix(".html").as_posix())
        prose = page.evaluate(PROSE)
        if raw := re.findall(r".{0,30}(?:\\[a-zA-Z(\[]|\$[^\s\d]).{0,30}", prose):
            problems.append((address, raw[:3]))
        if page.locator("merror, span.math, .cell-output-error, .quarto-unresolved-ref").count():
            problems.append((address, "mathematics or code that failed"))
        if notebook.suffix == ".ipynb":
            problems += [(address, part) for part in lost_from(notebook, page)]
        if cut := page.evaluate(CUT_OFF):
            problems.append((address, f"cut off on a phone: {cut}"))
        links |= dict.fromkeys(page.evaluate("[...document.links].map(a => a.href)"), address)
        ids = page.evaluate("[...document.querySelectorAll('[id]')].map(x => x.id)")
        anchors |= {(address, name) for name in ["", *ids]}
    for link, address in links.items():
        target, name = urldefrag(unquote(link))
        target += "index.html" * target.endswith("/")
        if link.startswith(site) and (target, name) not in anchors:
            problems.append((address, f"broken link to {link}"))
    assert not problems, "\n".join(map(str, problems))


def test_search_finds_a_page(page, site):
    page.goto(site)
    page.locator("#quarto-search input").first.fill("Gauss rule")
    page.locator("a[href*='compression.html']", has_text="Gauss").first.wait_for()


@pytest.mark.parametrize(
    ("words", "first"),
    [
        ("clustered standard errors", "standard_errors"),
        ("robust standard errors", "standard_errors"),
        ("survey weights", "survey_weights"),
        ("fixed effects", "fixed_effects"),
        ("marginal effects", "marginal_effects"),
        ("tables for a paper", "tables"),
    ],
)
def test_a_users_words_find_their_how_to_page_first(page, site, words, first):
    page.goto(site)
    page.locator("#quarto-search input").first.fill(words)
    assert f"how_to/{first}.html" in page.locator(".aa-Item a").first.get_attribute("href")


def test_the_sidebar_sets_its_parts_apart_and_names_each_method(page, site):
    page.goto(site + "classical/selection/heckman.html")
    parts = page.locator(".sidebar-menu-container > ul > li.sidebar-item-section")
    names = [part.locator(".menu-text").first.inner_text() for part in parts.all()]
    assert names == ["Tutorials", "How to", "Methods", "Reference", "Internals"]
    methods = parts.nth(2).locator("> ul > li > div .menu-text").all_inner_texts()
    assert all(re.fullmatch(r"[^?\n]+\n.+\?", text.strip()) for text in methods)
    for name in ("Heckman", "Copulas", "contraction", "returns", "factor", "Nonseparable", "entry"):
        assert any(name in text.split("\n")[0] for text in methods), name


def test_a_methods_page_shows_its_example_and_the_result_first(page, site):
    for notebook in METHOD_PAGES:
        page.goto(site + notebook.with_suffix(".html").as_posix())
        cell = page.locator("main .cell").first
        assert cell.bounding_box()["y"] < 720, notebook
        shown = cell.locator("pre.sourceCode").inner_text()
        assert shown.strip() == opening_example(notebook)["source"].partition("\n")[2], notebook
        assert cell.locator(".cell-output").count(), notebook


def test_a_reference_page_has_the_arguments_an_example_and_the_results_members(page, site):
    page.goto(site + "reference/index.html")
    page.locator("main").get_by_role("link", name="heckman", exact=True).click()
    text = page.locator("main").inner_text()
    assert all(x in text for x in ["cluster", 'sl.load_data("mroz")', "marginal_effects(", "bse"])


def test_formulas_stand_side_by_side_on_a_desk_and_are_stacked_on_a_phone(page, site):
    def rows():
        pair = page.locator(".formulas", has_text="Λ").first.locator("math").all()
        return pair[-1].bounding_box()["y"] > pair[0].bounding_box()["y"] + 15

    page.goto(site + "contraction/likelihood.html")
    assert not rows()
    page.set_viewport_size(PHONE)
    assert rows()
    page.goto(site + "classical/twostep.html")
    assert page.locator("math.scrolls + .scroll-note").first.is_visible()


def test_routine_source_is_among_the_internals(page, site):
    page.goto(site + "classical/selection/heckman.html")
    assert "def heckman(" not in page.locator("main").text_content()
    page.get_by_role("link", name="the Internals").click()
    page.locator("#classical-selection-heckman pre", has_text="def heckman(").wait_for()


def test_long_source_is_one_click_away_and_short_source_is_open(page, site):
    page.goto(site + "core/numerics/quantile_regression/simplex.html")
    block = page.locator("details", has_text="def _turn")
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
