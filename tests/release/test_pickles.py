"""Results pickled by an earlier release open, and answer as they did then."""

import lzma
import pickle
from importlib import import_module

import pytest
from numpy.testing import assert_allclose
from release.kinds import KINDS, PICKLES, ask, questions

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


def assert_same(now, then, question):
    if isinstance(then, dict):
        for column, values in then.items():
            assert_same(now[column], values, (question, column))
    elif then == "refused" or any(isinstance(value, str) for value in then):
        assert now == then, question
    else:
        assert_allclose(now, then, rtol=1e-5, atol=1e-8, err_msg=str(question))


@pytest.mark.parametrize("path", sorted(PICKLES.glob("*/*.xz")), ids=lambda path: path.stem)
def test_a_stored_result_answers_as_it_did(path):
    stored, answers = pickle.loads(lzma.decompress(path.read_bytes()))
    result = pickle.loads(pickle.dumps(pickle.loads(stored)))  # it can be stored again, too
    assert str(result)
    for question, then in answers.items():
        assert_same(ask(result, *question), then, question)
    for question in set(questions(result)) - set(answers):  # newer members answer, or say why not
        ask(result, *question)


def test_every_kind_is_stored():
    assert {path.stem for path in PICKLES.glob("*/*.xz")} == set(KINDS)


def test_every_released_module_still_imports():
    for name in PICKLES.with_name("modules.txt").read_text().split():
        module = import_module(f"selection_lab.{name}")
        assert all(hasattr(module, member) for member in module.__all__), name
    with pytest.raises(ImportError):
        import_module("selection_lab.core.no_such_module")
