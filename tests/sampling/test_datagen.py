import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog
from scipy.special import ndtri

from branchwise import Tree
from branchwise.models.markets.autoregression.market import Autoregression
from branchwise.models.markets.brennan_schwartz.market import BrennanSchwartz
from branchwise.sampling.arbitrage import arbitrage_by_node, has_arbitrage
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.generators import normals, park_miller, sobol_normals, uniforms
from branchwise.sampling.inversion import keyed_normals
from branchwise.sampling.matching import moments, root_points, standard_points
from branchwise.sampling.refine import Action, Plan, regrow
from branchwise.sampling.settings import Draws
from branchwise.tree.keys import derive

PLAIN = Draws(shocks="plain")


def branched(tree, nodes, added, branching):
    action = np.where(np.isin(np.arange(len(tree)), nodes), Action.BRANCH, Action.KEEP)
    return regrow(tree, Plan(action, added * (action == Action.BRANCH), branching))


def test_park_miller_has_its_published_ten_thousandth_value():
    assert park_miller(np.array([1], np.uint64), 10_000)[-1, 0] == 1043618065


@pytest.mark.parametrize("generator", ["splitmix", "park-miller"])
@pytest.mark.parametrize("method", ["inverse", "polar"])
def test_every_generator_gives_independent_standard_normals(generator, method):
    draws, keys = Draws(generator=generator, normals=method), derive(np.arange(4000), 1)
    values = normals(keys, 9, draws)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(values) - np.eye(9)).max() < 0.07
    assert np.array_equal(normals(keys[5:6], 9, draws), values[:, 5:6])


def test_scrambled_sobol_points_fill_every_stratum():
    points = stats.norm.cdf(sobol_normals(derive(np.arange(3), 0), 64, 5))
    assert (np.sort((64 * points).astype(int), axis=1) == np.arange(64)[:, None]).all()
    assert not np.allclose(points[0], points[1])


def test_neighbouring_seeds_share_no_draws():
    tree = Tree.from_branching([500])
    first, second = (Simulator(Autoregression(), [1], seed, PLAIN).sample(tree).growth[1:, 2] for seed in (0, 1))
    assert not np.intersect1d(first, second).size and abs(np.corrcoef(first, second)[0, 1]) < 0.15


@given(st.integers(0, 10**6), st.sampled_from(["plain", "matched"]))
def test_a_node_keeps_its_draws_when_others_change(seed, shocks):
    tree = Tree.from_branching([4, 4])
    grown = branched(tree, np.random.default_rng(seed).choice(5, 2), 5, [4, 4])
    simulator = Simulator(BrennanSchwartz(), [2, 3], seed, Draws(shocks=shocks))
    before, after = simulator.sample(tree), simulator.sample(grown)
    kept = np.isin(grown.key, tree.key)
    assert kept.sum() == len(tree) < len(grown) == len(set(grown.key.tolist()))
    np.testing.assert_allclose(after.growth[kept], before.growth, rtol=1e-11)
    np.testing.assert_allclose(after.state[kept], before.state, rtol=1e-11)


def test_returns_compound_over_subperiods_from_the_parents_state():
    calm = dict.fromkeys(("stock", "short_rate", "long_rate", "dividend_yield"), 0)
    market = BrennanSchwartz(volatility=calm)
    sample = Simulator(market, [5, 7], 0, PLAIN).sample(Tree.from_branching([1, 1]))
    (q, r, long), cash = market.start(), []
    for _ in range(12):
        x = np.array([1, q, r, long]) / 12
        cash.append(1 + r / 12)
        q, r, long = q + market.d @ x, r + market.b @ x, long * (1 + market.c @ x)
    assert sample.growth[1:, 0] == pytest.approx([np.prod(cash[:5]), np.prod(cash[5:])], rel=1e-12)
    assert sample.state[2] == pytest.approx([q, r, long], rel=1e-12)


@pytest.mark.parametrize("points", ["balanced", "sobol", "antithetic", "random"])
def test_matched_siblings_have_the_lognormal_moments_before_and_after_growth(points):
    market, years = Autoregression(steps_per_year=12), 2
    covariance = np.outer(market.volatility, market.volatility) * market.correlation * years
    mean = np.exp(np.array(market.mean) * years + np.diag(covariance) / 2)
    simulator, tree, found = Simulator(market, [12 * years], 3, Draws(points=points)), Tree.from_branching([4]), []
    for added in (4, 7, 10):
        found.append(moments(simulator.sample(tree).growth[None, 1:]))
        tree = branched(tree, [0], added, [4])
    for later in found[1:]:
        np.testing.assert_allclose(later[0], found[0][0], rtol=1e-12)
        np.testing.assert_allclose(later[1], found[0][1], rtol=1e-9, atol=1e-15)
    assert found[0][0][0] == pytest.approx(mean, rel=1e-4)
    exact = np.outer(mean, mean) * np.expm1(covariance)
    assert np.abs((found[0][1][0] - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))).max() < 0.01


def test_matching_holds_for_a_long_period_of_a_nonlinear_market_and_reaches_the_closing_state():
    market = BrennanSchwartz()
    many = Simulator(market, [120], 0, PLAIN).sample(Tree.from_branching([40_000]))
    few = Simulator(market, [120], 1, Draws()).sample(Tree.from_branching([64]))
    assert few.growth[1:].mean(axis=0) == pytest.approx(many.growth[1:].mean(axis=0), rel=0.01)
    assert few.growth[1:].std(axis=0) == pytest.approx(many.growth[1:].std(axis=0), rel=0.06)
    assert few.state[1:].mean(axis=0) == pytest.approx(many.state[1:].mean(axis=0), rel=0.04)
    links = [np.corrcoef(one.growth[1:, 0], one.state[1:, 2])[0, 1] for one in (few, many)]
    assert links[0] == pytest.approx(links[1], abs=0.12)


def test_an_only_child_is_the_conditional_mean_unless_shocks_are_plain():
    simulator = Simulator(BrennanSchwartz(), [24], 0, Draws())
    mean = simulator.sample(Tree.from_branching([8])).growth[1:].mean(axis=0)
    assert simulator.sample(Tree.from_branching([1])).growth[1] == pytest.approx(mean)
    assert Simulator(BrennanSchwartz(), [24], 0, PLAIN).sample(Tree.from_branching([1])).growth[1] != pytest.approx(
        mean
    )


def test_a_planted_arbitrage_is_found():
    tree = Tree.from_branching([3, 12])
    growth = Simulator(Autoregression(), [1, 1], 0, Draws()).sample(tree).growth
    assert not arbitrage_by_node(tree, growth)[1:].any()
    children = np.flatnonzero(tree.parent == 2)
    growth[children, 2] = growth[children, :2].mean(axis=1)  # a copy of a mix of the other two ...
    assert not arbitrage_by_node(tree, growth)[2]
    growth[children[4], 2] += 1e-4  # ... that pays a little more in one child
    assert np.flatnonzero(arbitrage_by_node(tree, growth)[1:]).tolist() == [1]


@pytest.mark.parametrize("children", [2, 3, 4, 9])
def test_arbitrage_agrees_with_a_linear_program(children):
    growth = np.random.default_rng(children).lognormal([0.02, 0.06, 0.1], [0.01, 0.08, 0.2], (120, children, 3))
    for family, found in zip(growth, has_arbitrage(growth), strict=True):
        best = linprog(-family.sum(axis=0), -family, np.zeros(children), np.ones((1, 3)), [0], bounds=(-1, 1))
        assert found == (best.fun < -1e-9)


def test_redrawing_cures_arbitrage_and_is_counted():
    tree = Tree.from_branching([60, 4])
    kept, redrawn = (Simulator(Autoregression(), [1, 9], 0, Draws(redraws=n)).sample(tree) for n in (0, 8))
    before, after = (arbitrage_by_node(tree, sample.growth).sum() for sample in (kept, redrawn))
    assert before > 10 and after < before / 5
    assert (redrawn.redraws > 0).sum() == 4 * (before - after)


def test_a_root_grown_in_batches_has_the_skewness_and_tails_of_the_market():
    def misfit(points, seed):
        tree = branched(Tree.from_branching([16]), [0], 16, [1])
        growth = Simulator(Autoregression(), [1], seed, Draws(points=points)).sample(tree).growth[1:]
        return np.abs([stats.skew(np.log(growth)), stats.kurtosis(np.log(growth))]).mean(axis=1)

    balanced, sobol = (np.mean([misfit(points, seed) for seed in range(8)], axis=0) for points in ("balanced", "sobol"))
    assert (balanced < sobol / 3).all()


def test_a_balanced_batch_makes_up_for_the_one_before_it():
    keys = derive(np.arange(1), 0)
    first = root_points(keys, np.zeros((0, 3)), 12, 3)[0]
    family = np.vstack([first, root_points(keys, first, 24, 3)[0]])
    sideways = family @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert stats.skew(sideways) == pytest.approx([0] * 3, abs=0.01)
    assert stats.kurtosis(sideways) == pytest.approx([0] * 3, abs=0.05)


@pytest.mark.parametrize("batches", [[6], [4, 4], [4, 4, 6]])
def test_later_families_come_in_mirrored_pairs_where_they_can(batches):
    keys, firsts = derive(np.arange(5), 0), np.cumsum([0, *batches])
    points = [standard_points(keys, np.full(5, f), n, 6, 3, Draws()) for f, n in zip(firsts, batches, strict=False)]
    assert np.abs((np.hstack(points) ** 3).mean(axis=1)).max() < 1e-12


def test_the_compiled_normals_are_scipys():
    keys = derive(np.arange(2000), 0)
    np.testing.assert_allclose(keyed_normals(keys, 100), ndtri(uniforms(keys, 100, Draws())), rtol=0, atol=1e-12)
