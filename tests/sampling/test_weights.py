import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling.test_exactness import random_problem
from scipy import stats
from scipy.optimize import minimize

from bffjax._fitting.joint.weighting.weights import bridged_log_ratio, pareto_k
from bffjax._sampling.nearest import nearest


@pytest.mark.parametrize("k", [-0.3, 0.1, 0.5, 0.9])
def test_pareto_k_recovers_the_shape(k):
    """A tail of 3,000 weights gives it to (1 + k)/sqrt(3000)."""
    found = pareto_k(stats.genpareto(k).rvs(10**6, random_state=0))
    assert found == pytest.approx(k, abs=4 * (1 + abs(k)) / np.sqrt(3000))


def test_equal_weights_have_no_tail():
    assert pareto_k(np.ones(1000)) == 0


def test_the_bridge_gives_the_ratio_where_weights_have_no_variance():
    rng, p, q = np.random.default_rng(0), stats.norm(1, 3), stats.norm()
    draws = p.rvs(20_000, random_state=rng), q.rvs(50_000, random_state=rng)
    at_target, at_proposal = (2.5 + p.logpdf(x) - q.logpdf(x) for x in draws)
    found, error = bridged_log_ratio(at_target, 20_000, at_proposal)
    assert found == pytest.approx(2.5, abs=4 * error)
    assert error < 0.01


@given(
    seed=st.integers(0, 2**32),
    sizes=st.tuples(*[st.integers(1, 4)] * 3),
    constraints=st.integers(0, 2),
    rows=st.integers(1, 14),
    strength=st.sampled_from([0.1, 5.0, 100.0]),
    reach=st.sampled_from([0.5, 3.0, 30.0]),
)
def test_no_point_of_the_region_is_nearer(**shape):
    problem = random_problem(**shape)
    found, balls, rows = nearest(problem), problem.region.membership, problem.region.constraints

    def misfit(b):
        return np.sum((problem.matrix @ b - problem.target) ** 2)

    assert np.all(balls @ found.point**2 < 1 + 1e-5)
    assert np.all(np.abs(rows @ found.point) < 1e-10)
    assert misfit(found.point) == pytest.approx(found.misfit, rel=1e-5, abs=1e-5)
    limits = [{"type": "ineq", "fun": lambda b: 1 - balls @ b**2}] + [
        {"type": "eq", "fun": rows.__matmul__}
    ] * bool(len(rows))
    other = minimize(
        lambda b: misfit(b) / (1 + found.misfit), 0 * found.point, constraints=limits, tol=1e-12
    ).x
    assert (
        found.misfit
        <= misfit(other / max(1, np.sqrt(np.max(balls @ other**2)))) * (1 + 1e-6) + 1e-6
    )
