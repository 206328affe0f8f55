"""A problem's answer depends on nothing but the problem; and what the simplex leaves goes to HiGHS."""

import numpy as np
import pytest

from ted_stream import threads as thread_pool
from ted_stream.errors import InputError
from ted_stream.solvers import clime, highs, paths, simplex, solve_paths
from ted_stream.solvers.status import CAPPED, FAILED, SOLVED

LEVELS = np.array([0.6, 0.4, 0.05])


@pytest.fixture
def gram():
    return np.corrcoef(np.random.default_rng(0).normal(size=(70, 25)))


def assert_same(left, right, chosen=slice(None)):
    for one, other in zip(left, right, strict=True):
        np.testing.assert_array_equal(one, other[chosen])


def test_any_number_of_threads_gives_the_same_bits(gram, monkeypatch):
    answers = []
    for count in (1, 2, 5):
        monkeypatch.setattr(thread_pool, "_threads", count)
        answers.append(solve_paths(gram, np.eye(70), LEVELS))
    assert_same(answers[0], answers[1])
    assert_same(answers[0], answers[2])


def test_company_and_memory_layout_change_no_bit(gram):
    whole, chosen = solve_paths(gram, np.eye(70), LEVELS), [41, 3, 69]
    assert_same(solve_paths(gram, np.eye(70)[chosen], LEVELS), whole, chosen)
    assert_same(
        solve_paths(np.asfortranarray(gram), np.eye(70, dtype=int)[::-7], LEVELS),
        whole,
        slice(None, None, -7),
    )
    assert len(simplex._trace_all.signatures) == 1


def test_each_problem_may_have_its_own_gram_and_levels():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(30, 12, 16)) * rng.uniform(0.01, 100, size=(30, 1, 1))
    grams, crosses = x.transpose(0, 2, 1) @ x, rng.normal(size=(30, 16))
    levels = LEVELS * rng.uniform(1, 3, size=(30, 1))
    whole = solve_paths(grams, crosses, levels)
    for k in range(30):
        assert_same(solve_paths(grams[k], crosses[[k]], levels[k]), whole, [k])


def test_empty_batches_and_mismatched_shapes(gram):
    assert solve_paths(gram, np.empty((0, 70)), LEVELS).coef.shape == (0, 3, 70)
    assert solve_paths(gram, np.eye(70), np.empty(0)).coef.shape == (70, 0, 70)
    with pytest.raises(ValueError, match="do not match"):
        solve_paths(gram, np.eye(69), LEVELS)
    with pytest.raises(InputError, match="descend"):
        solve_paths(gram, np.eye(70), LEVELS[::-1])


@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.parametrize("spoilt", ["gram", "cross", "level"])
def test_a_number_that_is_not_finite_is_never_solved_around(gram, spoilt, poison):
    inputs = {"gram": gram, "cross": np.eye(70)[:1], "level": LEVELS.copy()}
    inputs[spoilt].flat[2] = -poison
    with pytest.raises(InputError, match=spoilt):
        solve_paths(*inputs.values())


@pytest.fixture
def simplex_gives_up(monkeypatch):
    """Make the simplex fail on problem 1 after its first level, leaving rubbish behind."""

    def trace_paths(problems, max_active, answers, start, stop):
        simplex.trace_paths(problems, max_active, answers, start, stop)
        if start <= 1 < stop:
            coef, reached, _, status = answers
            coef[1, 1:], reached[1, 1:], status[1, 1:] = 1e11, 0.0, FAILED

    return lambda: monkeypatch.setattr(paths, "trace_paths", trace_paths)


def test_highs_finishes_what_the_simplex_cannot(gram, simplex_gives_up):
    expected = solve_paths(gram, np.eye(70)[:3], LEVELS)
    simplex_gives_up()
    found = solve_paths(gram, np.eye(70)[:3], LEVELS)
    assert found.fallbacks.tolist() == [0, 1, 0]
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.reached, expected.reached, rtol=1e-8)
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-6)


def test_a_problem_that_highs_has_no_time_for_is_not_solved(gram, simplex_gives_up, monkeypatch):
    simplex_gives_up()
    monkeypatch.setattr(highs, "SECONDS", 0.0)
    found = solve_paths(gram, np.eye(70)[:3], LEVELS)
    assert found.status[1].tolist() == [SOLVED, FAILED, FAILED]
    assert (found.reached[1] == LEVELS[0]).all()
    assert (found.coef[1] == found.coef[1, 0]).all()
    solution = clime(gram, 0.4, solver="highs")
    assert set(solution.status) == {"failed"} and not solution.solved
    assert (solution.reached == 1).all() and not solution.coef.any()


def test_a_wrong_answer_from_highs_is_refused(gram, monkeypatch):
    run = highs.Highs._run
    monkeypatch.setattr(
        highs.Highs, "_run", lambda self, model, low, high: run(self, model, low * 1.01, high)
    )
    assert solve_paths(gram, np.eye(70)[:1], LEVELS[:1], solver="highs").status.item() == FAILED


def test_highs_stops_at_the_last_level_within_the_cap(gram):
    found = solve_paths(gram, np.eye(70)[:1], np.array([0.9, 0.3]), solver="highs", max_active=1)
    assert found.status.tolist() == [[SOLVED, CAPPED]]
    assert found.reached.tolist() == [[0.9, 0.9]]


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-7, 1e-9])
def test_near_duplicates_never_pass_a_broken_constraint(noise):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(30, 10))
    x[:, :3] = x[:, 3:6] + noise * rng.normal(size=(30, 3))
    gram = x.T @ x / 30
    for level in (0.6, 0.2, 0.0):
        solution = clime(gram, level)
        assert (np.abs(gram @ solution.coef - np.eye(10)).max(axis=0) <= solution.reached + 2e-7).all()
        np.testing.assert_array_equal(solution.reached == level, solution.status == "solved")
        assert solution.solved or level < 0.5


def test_a_factor_and_its_rounded_copy_count_as_duplicates():
    x = np.random.default_rng(4).normal(size=(200, 20))
    solution = clime(np.corrcoef(np.c_[x, x[:, :1].round(5)].T), 0.2)
    assert solution.status.tolist() == ["infeasible", *["solved"] * 19, "infeasible"]
    assert solution.reached[[0, 20]] == pytest.approx(0.5, abs=1e-4)
    assert solution.fallbacks == 0
