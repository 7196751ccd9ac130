"""Run pages as a reader would: `python reader.py < {name: [cell, ...]}` prints what went wrong.

Each page has its own variables and its own empty folder.
"""

import contextlib
import inspect
import json
import sys
import tempfile
import traceback
import warnings

from claims import CLAIMS
from IPython.core.interactiveshell import InteractiveShell
from matplotlib import pyplot as plt


def faults_in(name, cells, shell):
    shell.reset()
    waiting = [(text, check) for page, text, check in CLAIMS if page == name]
    for cell in cells:
        with warnings.catch_warnings(record=True) as caught:
            # A page may silence warnings for good, which must outlast this block.
            result, filters = shell.run_cell(cell), list(warnings.filters)
        warnings.filters[:] = filters
        yield from (f"warning: {x.category.__name__}: {x.message}" for x in caught)
        try:
            result.raise_error()
            for claim in [claim for claim in waiting if claim[0] in cell]:
                waiting.remove(claim)
                claim[1](*(shell.user_ns[x] for x in inspect.signature(claim[1]).parameters))
        except Exception:
            yield f"{cell}\n{traceback.format_exc(-3)}"
            return
        plt.close("all")
    yield from (f"no cell holds {text!r}" for text, _ in waiting)


def main():
    shell, faults = InteractiveShell.instance(), {}
    for name, cells in json.load(sys.stdin).items():
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
        ):
            if found := list(faults_in(name, cells, shell)):
                faults[name] = found
    print(json.dumps(faults))


if __name__ == "__main__":
    main()
