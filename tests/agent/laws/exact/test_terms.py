"""Each term on its own, facing a quadratic loss whose constrained minimum is known."""

import pytest
from pytest import approx

from agent.laws.exact.equivalent import Equivalent, Line, respond
from agent.laws.exact.generator import GeneratorTerm
from agent.laws.exact.limit import Limit, RatioTest, together
from agent.laws.exact.terms import BandTerm, CircleTerm
from agent.model.ratings import Ratings


def test_a_limit_is_active_or_absent_and_that_is_wrong_only_beyond_the_tolerance():
    limit, found = Limit(100.0, 0.5), []
    for excess in (0.01, 0.02, 0.0, -0.3, 0.011, -1e-9):
        limit.assume_active_set()
        found.append(
            (limit.stiffness, limit.update_active_set(excess, 0.01), limit.multiplier, limit.offset)
        )
    assert found == [
        *((0, True, 0, 0), (100, True, 2, 0), (100, True, 0, 0)),
        *((0, True, 0, 0), (0, False, 0, 0), (100, False, 0, 0)),
    ]


def assert_newton_step(limit, slack, multiplier, mu, excess, penalty=10.0):
    """To first order, the step keeps the yielding limit, and slack * multiplier at the mu."""
    found, new = limit.ratio_test(excess), limit.offset + limit.stiffness * excess
    change, slack_change = new - multiplier, new / penalty - excess - slack
    assert slack * new + multiplier * slack_change == approx(mu)
    to_zero = [
        value / -step for value, step in ((slack, slack_change), (multiplier, change)) if step < 0
    ]
    gap = slack * multiplier
    assert found == approx((min(2, *to_zero, 2), 1, gap, mu - gap, change * slack_change, 0))
    assert (limit.multiplier, limit.active) == (approx(multiplier), multiplier > slack)
    return slack_change, change


@pytest.mark.parametrize("excess", [-3, -0.45, 0.4])
def test_an_interior_point_takes_newtons_steps(excess):
    limit = Limit(10.0, 0.5)
    limit.start_interior()
    limit.advance(0.7, 0.03)
    slack_change, change = assert_newton_step(limit, 0.5, 0.1, 0.03, excess)
    limit.advance(0.1, 0.02)
    assert_newton_step(limit, 0.5 + slack_change / 10, 0.1 + change / 10, 0.02, excess)
    limit.resume_interior(0.01, clipped=True)
    assert_newton_step(limit, 0.5 + slack_change / 10, 0.1 + change / 10, 0.005, excess)


@pytest.mark.parametrize(("mu", "multiplier"), [(0.02, 20), (1e-5, 0.1)])
def test_an_interior_point_starts_at_the_multiplier_that_its_first_mu_implies(mu, multiplier):
    limit = Limit(10.0, 0.5)
    limit.start_interior(mu)
    limit.advance(0.0, mu)
    assert_newton_step(limit, 0.5, multiplier, mu, 0.1)


@pytest.mark.parametrize(
    ("mu", "clipped", "multiplier"), [(0.4, False, 0.8), (0.4, True, 0.4), (0, False, 0.1)]
)
def test_a_limit_that_comes_late_joins_at_the_others_mu(mu, clipped, multiplier):
    limit = Limit(10.0, 0.5)
    limit.start_interior()
    limit.assume_active_set()
    limit.resume_interior(mu, clipped)
    assert_newton_step(limit, 0.5, multiplier, mu / (1 + clipped), 0.1)


@pytest.mark.parametrize(
    ("start", "slack", "excess", "whole"),
    [(-0.2, 0.2, -0.15, True), (0.3, 0.05, 0.3, False), (0, 0.05, -3, False)],
)
def test_clipped_steps_start_from_the_excess_and_never_go_all_the_way_to_zero(
    start, slack, excess, whole
):
    limit = Limit(10.0, 0.5)
    limit.start_clipped(start, 0.04)
    slack_change, change = assert_newton_step(limit, slack, 0.02 / slack, 0.02, excess)
    assert limit.step_clipped(excess, 0.01) is whole
    after = (max(x + step, x / 10) for x, step in ((slack, slack_change), (0.02 / slack, change)))
    assert_newton_step(limit, *after, 0.005, excess)


def test_ratio_tests_add_up_and_the_shortest_step_rules():
    assert together([RatioTest(0.5, 1, 2, 3, 4, 5), RatioTest(0.2, 1, 1, 1, 1, 1)]) == (
        0.2,
        2,
        3,
        4,
        5,
        6,
    )


class Alone:
    """A generator behind one line, with a loss of |wanted - setpoint|^2, on a base of 1000 VA."""

    def __init__(self, ratings, control, wanted_va, setpoint_va=0j, fairness=0.0):
        self.term = GeneratorTerm(1000.0, 1.0, fairness)
        self.term.start(ratings, control, setpoint_va, resumes=False)
        self._setpoint_va = setpoint_va
        self.want(wanted_va)

    def want(self, wanted_va):
        self._line = Line(1.0, 0j, (wanted_va - self._setpoint_va) / 1000)

    def conditions(self):
        seen = self._line.eliminate(self.term.linearise())
        return self._line.below((0, 0, 0), respond(seen, (0, 0, 0)))

    def active_set(self):
        self.term.resume(None, False)
        return next(n for n in range(1, 9) if self.term.update_active_set(self.conditions()))

    def clipped(self):
        self.term.start_clipped(mu := 4e-3)
        for _ in range(14):
            whole = self.term.step_clipped(self.conditions(), mu := max(mu / 4, 1e-9))
        assert whole

    def interior(self):
        self.term.start_interior(0.0)
        self.term.advance(0.0, 1e-4)
        for _ in range(14):
            found = together([RatioTest(), *self.term.ratio_tests(self.conditions())])
            self.term.advance(min(0.99 * found.longest, 1), found.gap / 20 / (found.limits or 1))


SUN = Ratings(5000, 4000)
PLANS = [
    (Ratings(), "pq", 3000 - 900j, 3000 - 900j, 1),
    (Ratings(5000), "pq", -6000 + 8000j, -3000 + 4000j, 2),
    (Ratings(5000), "q", 3000 - 9000j, -5000j, 2),
    (SUN, "pq", 4500 + 100j, 4000 + 100j, 2),
    (SUN, "pq", -500 + 100j, 100j, 2),
    (SUN, "pq", 3000 + 6000j, (3000 + 6000j) * 5 / 45**0.5, 2),
    (SUN, "pq", 9000 - 4000j, 4000 - 3000j, 2),
    (Ratings(5000, 6000), "pq", 8000 + 6000j, 4000 + 3000j, 2),
    (SUN, "q", 9000j, 4000 + 3000j, 2),
    (Ratings(5000, 5000), "q", 9000j, 5000, 1),
    (Ratings(5000, 4000, min_var=-200, max_var=700), "pq", 1000 + 900j, 1000 + 700j, 2),
    (Ratings(None, 4000, min_var=-200), "q", -900j, 4000 - 200j, 2),
    (Ratings(max_var=700), "pq", 1000 + 900j, 1000 + 700j, 2),
    (Ratings(5000, 4000, min_var=0, max_var=0), "pq", 1000 + 900j, 1000, 1),
    (SUN, "curtail", 3600 + 100j, 4000 + 100j, 1),
    (SUN, "curtail", 1000 + 100j, 1500 + 100j, 2),
]


@pytest.mark.parametrize(("ratings", "control", "wanted_va", "best_va", "sweeps"), PLANS)
def test_a_generator_finds_the_best_setpoint_within_its_limits(
    ratings, control, wanted_va, best_va, sweeps
):
    alone = Alone(ratings, control, wanted_va, ratings.idle_va)
    assert (alone.active_set(), alone.term.plan_va) == (sweeps, approx(best_va, abs=0.1))
    assert alone.term.shift == approx((ratings.idle_va - best_va) / 1000, abs=1e-4)
    assert alone.active_set() == 1


@pytest.mark.parametrize("method", ["clipped", "interior"])
@pytest.mark.parametrize(
    ("ratings", "control", "wanted_va", "best_va"), [plan[:4] for plan in PLANS]
)
def test_so_do_the_interior_points(method, ratings, control, wanted_va, best_va):
    alone = Alone(ratings, control, wanted_va, ratings.idle_va)
    getattr(alone, method)()
    assert alone.term.plan_va == approx(best_va, abs=0.1)


def test_curtailing_costs_a_watt_for_a_watt_and_more_if_it_is_unfair():
    alone = Alone(SUN, "curtail", 1000 + 0j, 3000 + 0j, fairness=2.0)
    alone.active_set()
    assert alone.term.plan_va == approx(7000 / 3)
    assert [alone.term.cost((), share) for share in (0, 1)] == approx([1.5, 5 / 3 + 25 / 18])
    assert Alone(SUN, "pq", 0j, 1000j).term.cost((), 1) == 0


def test_a_search_that_resumes_keeps_its_point_and_new_sun_keeps_the_active_set():
    alone = Alone(SUN, "pq", 4500 + 100j)
    alone.active_set()
    alone.term.start(SUN, "pq", 0j, resumes=True)
    assert alone.term.plan_va == approx(4000 + 100j, abs=0.1)
    alone.term.start(Ratings(5000, 4200), "pq", 0j, resumes=False)
    assert (alone.term.plan_va, alone.active_set(), alone.term.plan_va) == (
        0,
        1,
        approx(4200 + 100j, abs=0.1),
    )


@pytest.mark.parametrize(
    ("ratings", "control", "scales"),
    [
        (SUN, "pq", [5] * 3),
        (Ratings(5000, 5000), "pq", [5] * 2),
        (Ratings(5000, 4000, max_var=5000), "pq", [5] * 3),
        (Ratings(None, 4000, max_var=6000), "q", [6]),
        (Ratings(None, 4000, max_var=100), "q", [4]),
        (Ratings(max_var=700, min_var=-900), "pq", [0.9] * 2),
    ],
)
def test_only_limits_that_can_bind_are_kept_and_all_have_the_generators_size(
    ratings, control, scales
):
    assert [limit.scale for limit in Alone(ratings, control, 0j).term.limits] == approx(scales)


@pytest.mark.parametrize(("rise", "edge"), [(0.2, 1.1 - 2e-5), (-0.2, 0.9 + 2e-5)])
def test_a_band_pushes_back_once_the_voltage_would_leave_it(rise, edge):
    band = BandTerm(0.9, 1.1, 100.0)
    band.start(1.02)
    band.resume(None, False)
    assert (band.linearise(), band.excess) == (None, approx(-0.08))
    assert band.update_active_set((0, 0, 0.05)) and band.linearise() is None
    assert not band.update_active_set((0, 0, rise))
    assert (band.predicted, band.excess) == approx((1.02 + rise, abs(0.02 + rise) - 0.1))
    assert band.linearise() == approx(Equivalent(price_v=100 * (1.02 - edge), vv=100))
    assert band.update_active_set((0, 0, rise)) and not band.update_active_set((0, 0, 0))
    assert band.cost((0, 0, 2 * rise), 0.5) == approx(50 * (1.02 + rise - edge) ** 2)
    assert band.cost((0, 0, rise), 0.1) == 0


@pytest.mark.parametrize(("beyond", "held"), [(4e-6, True), (6e-6, False)])
def test_a_voltage_that_only_touches_the_target_needs_no_further_sweep(beyond, held):
    band = BandTerm(0.9, 1.1, 100.0)
    band.start(1.1 - 2e-5 + beyond)
    assert band.update_active_set((0, 0, 0)) is held


def test_at_an_interior_point_both_edges_of_the_band_push():
    band = BandTerm(0.9, 1.1, 100.0)
    band.start(1.08)
    band.start_clipped(0.01)
    under, over = band.limits
    assert (under.multiplier, over.multiplier) == approx((5e-4 / 0.17998, 5e-4 / 0.01998))
    assert band.linearise() == approx(
        Equivalent(price_v=over.multiplier - under.multiplier, vv=under.stiffness + over.stiffness),
        rel=0.02,
    )


class Circled(Alone):
    """A phasor that is free to go to `wanted`, but for a circle of radius 5."""

    def __init__(self, start, wanted):
        self.term, self._start, self._wanted = CircleTerm(1e7), start, wanted
        self.term.start(start, 5 / (1 - 2e-4))

    def want(self, wanted):
        self._wanted = wanted

    def conditions(self):
        push = self.term.linearise() or Equivalent()
        pull = self._wanted - self._start - complex(push.p, push.q)
        det = (1 + push.pp) * (1 + push.qq) - push.pq**2
        at = (
            (1 + push.qq) * pull.real - push.pq * pull.imag,
            (1 + push.pp) * pull.imag - push.pq * pull.real,
        )
        self.phasor = self._start + complex(*at) / det
        return (at[0] / det, at[1] / det, 0)


@pytest.mark.parametrize("method", ["active_set", "clipped", "interior"])
@pytest.mark.parametrize("start", [1 - 2j, 6 + 1j])
@pytest.mark.parametrize(
    ("wanted", "best", "price"),
    [(3.3 + 4.4j, 3 + 4j, 0.5), (6 - 8j, 3 - 4j, 1), (1 + 2j, 1 + 2j, 0)],
)
def test_a_circle_holds_a_phasor_at_a_price(method, start, wanted, best, price):
    circled = Circled(start, wanted)
    assert (getattr(circled, method)() or 0) <= 2
    assert (circled.phasor, circled.term.price) == (approx(best, abs=1e-4), approx(price, abs=0.02))
    assert circled.term.limits[0].scale == approx(2.5, rel=1e-3)


def test_a_circle_follows_a_phasor_round_its_edge():
    circled = Circled(1 + 0j, 10 + 0j)
    circled.active_set()
    circled.want(8 + 6j)
    assert (circled.active_set(), circled.phasor) == (4, approx(4 + 3j, abs=1e-3))
    assert circled.term.cost((10, 16), 0.5) == approx(1e7 / 2 * 25)
    assert circled.term.cost((1, 1), 1) == 0


def test_a_step_that_a_far_too_high_multiplier_kept_short_does_not_pass_for_the_end():
    alone = Alone(Ratings(5000), "pq", 8000 + 0j)
    circled = Circled(1 + 0j, 8 + 0j)
    for case, scale in ((alone, 1000), (circled, 1)):
        case.active_set()
        case.term.limits[-1].multiplier = 1e6
        case.want(scale * (8 + 0.8j))
        assert case.active_set() > 1
    assert (alone.term.plan_va / 1000, circled.phasor) == approx([4.975 + 0.4975j] * 2, abs=2e-3)
