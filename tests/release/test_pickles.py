"""Results pickled by an earlier release open, and answer as they did then."""

import lzma
import pickle
from importlib import import_module
from itertools import compress

import pytest
from numpy.testing import assert_allclose
from release.kinds import KINDS, PICKLES, ask, questions

from selection_lab.core.estimation.inference import ANY

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def assert_same(now, then, question):
    if isinstance(then, dict):
        for column, values in then.items():
            assert_same(now[column], values, (question, column))
    elif then == "refused" or any(isinstance(value, str) for value in then):
        assert now == then, question
    else:
        assert_allclose(now, then, rtol=1e-5, atol=1e-8, err_msg=str(question))


def without_bounded_intervals(table, result):
    """The intervals that 4fc68d6 gave a sigma, a rho or a share could leave their range."""
    free = [each == ANY for each in result._ranges or [ANY] * len(result.params)]
    return table | {end: list(compress(table[end], free)) for end in ("lower", "upper")}


STORED = sorted(PICKLES.glob("*/*.xz"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_result_answers_as_it_did(path):
    stored, answers = pickle.loads(lzma.decompress(path.read_bytes()))
    result = pickle.loads(pickle.dumps(pickle.loads(stored)))  # it can be stored again, too
    assert str(result)
    first = path.parent.name == "4fc68d6"
    for question, then in answers.items():
        now = ask(result, *question)
        intervals = question[0] in ("conf_int", "tidy") and hasattr(result, "bse")
        if first and intervals and then != "refused":
            now, then = (without_bounded_intervals(answer, result) for answer in (now, then))
        contraction = type(result).__name__ == "ContractionResult"
        if first and contraction and question[0] == "specification_test":
            assert len(now) == len(then) == 1  # the released test rejected too often
            continue
        assert_same(now, then, question)
    for question in set(questions(result)) - set(answers):  # newer members answer, or say why not
        ask(result, *question)


def test_every_kind_is_stored():
    assert {path.stem for path in STORED} == set(KINDS)


def test_every_released_module_still_imports():
    for name in PICKLES.with_name("modules.txt").read_text().split():
        module = import_module(f"selection_lab.{name}")
        assert all(hasattr(module, member) for member in module.__all__), name
    with pytest.raises(ImportError):
        import_module("selection_lab.core.no_such_module")
