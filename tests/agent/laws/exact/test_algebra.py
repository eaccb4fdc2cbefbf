"""Equivalents, lines and projections, against the same formulas in numpy."""

import numpy as np
import pytest
from pytest import approx

from agent.laws.exact import projection
from agent.laws.exact.equivalent import Line, MatrixLine, length, place, respond


def packed(vector, matrix):
    return [*vector, *matrix[np.triu_indices(len(vector))]]


def drawn(seed, size):
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(size, size))
    return rng.normal(size=size), half + half.T


def through(r, m, n, big_n):
    inverse = np.linalg.inv(np.eye(len(r)) - m @ big_n)
    return packed(inverse @ (r + m @ n), inverse @ m)


@pytest.mark.parametrize("size", [3, 6, 11])
def test_an_equivalent_is_a_vector_and_an_upper_triangle(size):
    (r, m), at = drawn(0, size), np.arange(size) + 0.5
    equivalent = packed(r, m)
    assert len(equivalent) == length(size)
    assert [[equivalent[place(i, j, size)] for j in range(size)] for i in range(size)] == m.tolist()
    assert respond(equivalent, at) == approx(r + m @ at)


@pytest.mark.parametrize("still", [[], [2, 5], [0, 3, 4], [0, 1, 2, 3, 5]])
def test_a_line_of_several_phases_is_eliminated_whichever_responses_cannot_move(still):
    (r, m), (n, big_n) = drawn(1, 6), drawn(2, 6)
    m[still], m[:, still] = 0, 0
    line = MatrixLine(packed(n, big_n), 6, 7.0)
    assert line.eliminate(packed(r, m)) == approx(through(r, m, n, big_n))
    assert line.below(n, r) == approx(2 * n + big_n @ r)
    assert line.loss(r) == approx(7 + n @ r + r @ big_n @ r / 2)


@pytest.mark.parametrize(
    "voltage_row", [(0, 0, 0), (0.3, 0, 0), (0, 0.3, 0), (0, 0, 0.3), (0.2, -0.7, 0.5)]
)
def test_a_line_of_one_phase_is_the_same_written_out(voltage_row):
    (r, m), line = drawn(3, 3), Line(0.4, 0.3 + 0.7j, 0.5 - 0.2j)
    m[2] = m[:, 2] = voltage_row
    n, big_n = (
        np.array([0.4, -0.16, 0]),
        np.array([[0.8, 0, -0.3], [0, 0.8, -0.7], [-0.3, -0.7, 0]]),
    )
    for form in (line, line.in_full()):
        assert form.eliminate(packed(r, m)) == approx(through(r, m, n, big_n))
        assert form.below((1, 2, 3), r) == approx((1, 2, 3) + n + big_n @ r)
        assert form.loss((0.1, 0.6, 0)) == approx(0.4 * (0.6**2 + 0.4**2))


def test_huge_entries_and_a_zero_on_the_diagonal_cost_no_accuracy():
    r, m = np.array([1.0, 2, 3]), np.diag([-1e8, -1e8, 1e7])
    line = Line(0.5, 0.6 + 0.8j, 1 + 1j)
    n, big_n = np.array([1, 1, 0]), np.array([[1, 0, -0.6], [0, 1, -0.8], [-0.6, -0.8, 0]])
    assert line.eliminate(packed(r, m)) == approx(through(r, m, n, big_n), rel=1e-6, abs=1e-9)
    swap = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 3]])
    found = MatrixLine(packed(r, swap), 3, 0).eliminate(packed(r, np.eye(3)))
    assert found == approx(through(r, np.eye(3), r, swap))


def matrix_of(joint, size):
    return np.array([joint.gather(unit) for unit in np.eye(size)]).T


def test_a_projection_gathers_with_its_matrix_and_scatters_with_the_transpose():
    joint, (r, m) = (
        projection.Projection([[(0, 2.0), (4, -1.0)], [(4, 3.0), (1, 0.0)], [(5, 0.5)]], 6),
        drawn(4, 3),
    )
    e = np.array([[2, 0, 0, 0, -1, 0], [0, 0, 0, 0, 3, 0], [0, 0, 0, 0, 0, 0.5]])
    joint.scatter(packed(r, m), total := [1.0] * length(6))
    assert matrix_of(joint, 6) == approx(e)
    assert total == approx(np.array(packed(e.T @ r, e.T @ m @ e)) + 1)


def test_each_kind_of_projection_picks_what_its_part_sees():
    at = np.arange(11.0) ** 2
    assert projection.onto_phases("ca", "abc", 11).gather(at) == (36, 49, 64, 0, 1, 4)
    assert projection.onto_house(("b",), "abc", 11).gather(at) == (9, 16, 0)
    assert projection.onto_voltage("bc", "abc", 11).gather(at) == (0, 0, (25 + 64) / 2)
    assert projection.ONTO_UNBALANCE.gather(at) == (81, 100, 0)
    assert projection.onto_phasor([0, 1 + 2j, 3j], 3).gather(at) == (1, 2 + 12, 0)
    priced = complex(*projection.onto_house(("ab",), "ab", 6).gather(at)[:2])
    share = np.exp(-1j * np.pi / 6) / 3**0.5  # phase a's, of a load between a and b
    assert priced == approx(share.conjugate() * 1j + share * (9 + 16j))
    assert projection.onto_phases("ab", "ab", 6) is projection.onto_house(("a",), "a", 3) is None
    assert [projection.size_of(phases, True) for phases in ("a", "ab", "abc")] == [3, 6, 11]
