"""Every released function, class, argument and flag is still there.

`python tests/release/test_calls.py` records today's public names. Run it at each release.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import selection_lab as sl
from selection_lab.lab.cli import _parser

RECORD = Path(__file__).with_name("released.json")

# The record also caught some bases and helpers, of which no call ever returned an instance.
NEVER_RETURNED = r"(Chances|CutResult|ShapeResult)\b|(Classical|Instrumented)Result\.kendall_tau"


def arguments(function):
    """Each argument in order, as `name=default`, after a star if it is a keyword only."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def handed_back(function):
    """Our own classes among those that a function says it returns."""
    names = re.findall(r"\w+", str(inspect.get_annotations(function).get("return")))
    found = (inspect.unwrap(function).__globals__.get(name) for name in names)
    return [x for x in found if inspect.isclass(x) and x.__module__.startswith("selection_lab")]


def surface():
    found, waiting = {}, [getattr(sl, name) for name in sl.__all__]
    while waiting:
        item = waiting.pop()
        if item.__name__ in found or not item.__module__.startswith("selection_lab"):
            continue
        if inspect.isfunction(item):
            found[item.__name__] = arguments(item)
            waiting += handed_back(item)
            continue
        found[item.__name__] = arguments(item) if item is sl.RandomUtility else []
        waiting += item.__subclasses__()
        fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else []
        for name in getattr(item, "_lacks", []):  # these still say why there is no answer
            found[f"{item.__name__}.{name}"] = None
        for name in {*dir(item), *(field.name for field in fields)} - set(dir(ValueError)):
            if not name.startswith("_"):
                method = inspect.isfunction(member := getattr(item, name, None))
                found[f"{item.__name__}.{name}"] = arguments(member)[1:] if method else []
                waiting += handed_back(member) if method else []
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        for flag in parser._option_string_actions:
            found[f"selection-lab {command} {flag}"] = []
    return found


def breaks(released, current):
    """The names whose released calls would now fail or mean something else."""

    def accepts(old, new):
        if new is None:
            return True
        # An argument that was required may gain a default.
        new = [x.split("=")[0] if x.split("=")[0] in old else x for x in new]
        places = [argument for argument in old if not argument.startswith("*")]
        optional = all("=" in argument for argument in set(new) - set(old))
        return new[: len(places)] == places and set(old) <= set(new) and optional

    return [k for k, old in released.items() if k not in current or not accepts(old, current[k])]


def test_released_calls_still_work():
    released = json.loads(RECORD.read_text())
    for name in ("ate", "att", "atu"):  # the same estimates, with the profile where Wald's misleads
        key = f"MixtureResult.{name}"
        released[key] = [x.replace("'wald'", "'auto'") for x in released[key]]
    assert [x for x in breaks(released, surface()) if not re.match(NEVER_RETURNED, x)] == []


def test_only_an_added_option_passes():
    released = {"fit": ["data", "*seed=0"]}
    assert not breaks(released, {"fit": ["data", "*cov=None", "*seed=0"]})
    assert not breaks(released, {"fit": ["data=None", "*seed=0"]})
    for changed in (
        ["data"],
        ["data", "*seed"],
        ["data", "*seed=1"],
        ["data", "*cov", "*seed=0"],
        ["x", "*seed=0"],
    ):
        assert breaks(released, {"fit": changed})
    assert breaks(released, {})


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(x)}" for name, x in sorted(surface().items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
