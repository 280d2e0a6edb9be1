"""The board, with workers whose parts are runs of whole numbers."""

import math
import pickle
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.search.pieces import Piece, covering
from pyomo_bilincut.solving.concurrent.board import Board
from pyomo_bilincut.solving.concurrent.messages import Account, Best, Order


def pieces_of(cells):
    return [Piece(0.0, np.array([cell]), np.array([cell])) for cell in cells]


def cells_of(pieces):
    return [int(piece.lower[0]) for piece in pieces]


class Counter:
    """Each turn, it looks at the value of one cell. No value is below 0."""

    def __init__(self, values, seen):
        self.values, self.seen, self.cells = values, seen, list(range(len(values)))
        self.is_racing = True

    def obey(self, order):
        best, given = order.best, ()
        if order.part:
            self.cells, self.is_racing = cells_of(order.part), False
        if order.shares:
            given, self.cells = (pieces_of(self.cells[1::2]),), self.cells[::2]
            self.is_racing = False
        else:
            self.seen.add(cell := self.cells.pop())
            if best is None or self.values[cell] < best.objective:
                best = Best(self.values[cell], np.array([cell]), "counter")
        bound = 0.0 if self.cells else best.objective
        return Account(
            whole_bound=bound if self.is_racing else 0.0,
            bound=bound,
            best=best,
            is_closed=not self.cells,
            is_done=not self.cells,
            space="cells",
            helpers_needed=1 if len(self.cells) > 1 else math.inf,
            given=given,
            rest=pieces_of(self.cells) or None,
        )


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 99), min_size=1, max_size=40), st.integers(1, 6), st.randoms())
def test_no_cell_is_dropped_whoever_dies_and_wherever_it_resumes(values, count, random):
    board, seen, pending = Board(), set(), {}
    workers = {number: Counter(values, seen) for number in range(count)}
    mishaps = 6
    while board.best is None or board.bound < board.best.objective:
        assert not board.is_finished
        number = random.choice(list(workers))
        if mishaps and random.random() < 0.05:
            mishaps, is_killed = mishaps - 1, random.random() < 0.3
            for dead in list(workers) if is_killed else [number]:
                board = Board(board.snapshot()) if is_killed else board
                board.lose(dead)
                pending.pop(dead, None)
                workers[max(workers) + 1] = Counter(values, seen)
                del workers[dead]
        elif number in pending:
            board.record(number, pending.pop(number))
        elif order := board.order_for(number):
            pending[number] = workers[number].obey(order)
        assert board.bound <= min(values)
    assert board.best.objective == min(values) and len(seen) == len(values)


def test_the_board_does_not_grow_with_the_parts_closed():
    board, seen, sizes = Board(), set(), []
    workers = [Counter(list(range(400, 0, -1)), seen) for _ in range(3)]
    while not board.is_finished:
        for number, worker in enumerate(workers):
            if order := board.order_for(number):
                board.record(number, worker.obey(order))
        assert len(board.parts) <= len(workers) + 1
        sizes.append(len(pickle.dumps(board)))
    assert len(sizes) < 400 / 2.5 and sizes[-1] < sizes[0] / 10


def ready(bound, **more):
    return Account(bound, bound, space="cells", helpers_needed=1, **more)


def racing(*accounts):
    board = Board()
    for number, account in enumerate(accounts):
        assert board.order_for(number) == Order()
        board.record(number, account)
    return board


def test_the_leader_of_the_race_is_asked_for_a_share_for_each_who_is_ready():
    board = racing(ready(1.0), ready(2.0), ready(0.0), Account())
    assert [board.order_for(number).shares for number in range(4)] == [0, 2, 0, 0]
    assert board.bound == 2.0


def test_a_worker_with_other_variables_gets_no_part():
    board = racing(ready(2.0), Account(space="ratios"))
    assert board.order_for(0).shares == 0


def test_a_part_that_its_worker_cannot_close_keeps_its_bound():
    board = racing(ready(-9.0), ready(-10.0))
    board.record(0, ready(-9.0, given=(pieces_of([1]),), rest=pieces_of([2])))
    assert cells_of(board.order_for(1).part) == [1]
    board.record(1, Account(bound=7.0, is_closed=True, is_done=True))
    board.record(0, Account(bound=3.0, is_done=True))
    assert board.is_finished and board.bound == 3.0 and len(board.snapshot().parts) == 1


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 12))
def test_a_covering_holds_each_piece_under_a_bound_no_higher(seed, most):
    random = np.random.default_rng(seed)
    ends = np.sort(random.normal(size=(30, 2, 3)) * [1e-3, 1, 1e6], axis=1)
    ends[:5, 1, 0] = math.inf
    pieces = [Piece(random.normal(), *pair) for pair in ends]
    cover = covering(pieces, most)
    assert len(cover) <= most
    for bound, lower, upper in pieces:
        assert any(b <= bound and all(low <= lower) and all(upper <= up) for b, low, up in cover)


def race(*bounds):
    """The first racer has left the solver to the others."""
    board, best = Board(), Best(1.0, np.zeros(1), "racer")
    for worker, bound in enumerate(bounds):
        board.order_for(worker)
        account = Account(bound, bound, best=best, space="cells", helpers_needed=1)
        board.record(worker, replace(account, is_contested=worker == 0))
    return board


def test_a_close_race_of_two_goes_on_until_one_is_far_ahead_or_more_can_help():
    order = race(0.8, 0.85).order_for(1)
    assert order.has_a_rival and not order.shares
    assert race(0.8, 0.95).order_for(1).shares == 1
    assert race(0.8, 0.85, 0.7, 0.7).order_for(1).shares == 3
    assert not race(0.8).order_for(0).has_a_rival


def test_the_bound_does_not_fall_when_a_worker_starts_afresh_on_its_part():
    board = race(0.5, 0.9)
    box = pieces_of([0])
    given, rest = ([box[0]._replace(bound=0.9)],), box
    board.record(1, Account(bound=0.9, space="cells", given=given, rest=rest))
    assert board.order_for(0).part
    board.record(0, Account(bound=0.1, space="cells", given=(box,), rest=box))
    assert (len(board.parts), board.bound) == (3, 0.9)
