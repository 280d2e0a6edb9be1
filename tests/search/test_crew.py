import threading

import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.search import closing
from pyomo_bilincut.search.branch_and_cut import strengthen
from pyomo_bilincut.search.tree import Tree
from tests.models import separable


@pytest.fixture
def workers(monkeypatch):
    """The threads that have worked on a node. All the work is left to the tree."""
    seen, child = set(), Tree._child

    def watched(*arguments):
        seen.add(threading.get_ident())
        return child(*arguments)

    monkeypatch.setattr(Tree, "_child", watched)
    monkeypatch.setattr(closing, "MAX_PASSES", 0)
    return seen


def search(model, threads):
    program = extract(model, fixed_are_constants=True).program
    found = strengthen(program, Settings(for_solve=True, threads=threads))
    return found.bound, program.objective_at(found.incumbent)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_tree_proves_the_solvers_optimum(workers, threads):
    for seed in range(3):
        exact = bc.solve(separable(20, 5, seed, mixed=True), "gurobi", None, gap=1e-6).objective
        bound, value = search(separable(20, 5, seed, mixed=True), threads)
        assert bound <= exact + 1e-5 and (bound, value) == pytest.approx((exact, exact), rel=2e-4)
    assert (workers == {threading.get_ident()}) if threads == 1 else len(workers) > 1


def test_a_stop_in_one_thread_ends_them_all(workers, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Tree, "_cut_and_shrink", interrupted)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        search(separable(20, 5, 0, mixed=True), 2)
    assert workers and threading.active_count() == before
