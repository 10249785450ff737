import numpy as np
import pytest
from scipy import stats

from doseplan.experiments.analysis.sobol import sobol_design, sobol_indices
from doseplan.experiments.analysis.statistics import Moments, Paired, gini, holm, influence_pct, next_stage, worst_mean
from doseplan.experiments.studies.breakeven.study import breakeven_of
from doseplan.experiments.studies.sensitivity.study import losing_rule

TRIALS = 3000


def outcomes(random, count, gain=0.003, noise=0.003):
    """A skewed baseline, and a policy whose true gain is `gain`."""
    baseline = 1e6 * random.lognormal(0, 0.3, count)
    return baseline, baseline * (1 - gain + noise * random.standard_normal(count))


@pytest.mark.parametrize(("count", "gain", "noise"), [(100, 0.003, 0.003), (10, 0.003, 0.003), (100, -0.3, 0.02)])
def test_intervals_cover_the_truth(count, gain, noise):
    random = np.random.default_rng(0)
    ends = np.array([Paired.of(*outcomes(random, count, gain, noise)).interval_pct for _ in range(TRIALS)])
    assert 0.93 < ((ends[:, 0] < 100 * gain) & (100 * gain < ends[:, 1])).mean() < 0.97


@pytest.mark.parametrize("width", [0.05, 0.15, 0.2, 0.4])
def test_stopping_at_a_precision_keeps_the_coverage(width):
    random, covered = np.random.default_rng(0), []
    for _ in range(TRIALS):
        pair, count, wanted = outcomes(random, 3000), 0, 2
        while wanted > count:
            count = wanted
            paired = Paired.of(pair[0][:count], pair[1][:count])
            wanted = next_stage(paired, width, cap=3000)
        low, high = paired.interval_pct
        assert high - low <= width
        covered.append(low < 0.3 < high)
    assert 0.93 < np.mean(covered) < 0.97


def test_many_equal_policies_do_not_inflate_false_verdicts():
    random, any_adjusted, any_alone = np.random.default_rng(0), [], []
    for _ in range(1000):
        baseline, *policies = 1e6 + 1e3 * random.standard_normal((21, 50))
        pairs = [Paired.of(baseline, policy) for policy in policies]
        alone = [each.p_value for each in pairs]
        any_adjusted.append(any(each.verdict(p, 0) != "unresolved" for each, p in zip(pairs, holm(alone), strict=True)))
        any_alone.append(min(alone) < 0.05)
    assert np.mean(any_adjusted) < 0.05 < 0.25 < np.mean(any_alone)


def test_the_number_of_replicates_said_to_be_needed_has_80_percent_power():
    needed = Paired(
        count=10, baseline=1, gain=1e-3, baseline_variance=0, gain_variance=1e-4, covariance=0, degrees=9
    ).replicates_needed()
    differences = 1e-3 + 1e-2 * np.random.default_rng(0).standard_normal((TRIALS, needed))
    assert (stats.ttest_1samp(differences, 0, axis=1).pvalue < 0.05).mean() == pytest.approx(0.8, abs=0.03)


def test_verdicts():
    better = Paired.of(*outcomes(np.random.default_rng(0), 100))
    assert [better.verdict(better.p_value, threshold) for threshold in (0, 0.3, 1)] == [
        "better",
        "better",
        "negligible",
    ]
    from_nothing = Paired.of(np.zeros(9), np.arange(9.0))
    assert np.isnan(from_nothing.gain_pct)
    assert from_nothing.verdict(from_nothing.p_value, 1) == "worse"
    single = Paired.of(np.array([2.0]), np.array([1.0]))
    assert (single.gain_pct, single.verdict(single.p_value, 0)) == (50, "unresolved")


def test_blocks_and_influences_give_the_same_as_whole_arrays():
    baseline, policy = outcomes(np.random.default_rng(0), 250)
    whole, moments = Paired.of(baseline, policy), Moments()
    for start in range(0, 250, 100):
        moments.add(baseline[start : start + 100, None], policy[start : start + 100, None])
    assert moments.at(0).columns() == pytest.approx(whole.columns(), rel=1e-10)
    influence = influence_pct(baseline, policy)
    assert (influence.mean(), stats.sem(influence)) == pytest.approx((whole.gain_pct, whole.error_pct))


def test_gini_is_half_the_relative_mean_difference_between_people():
    people, per_head = np.array([3, 1, 6]), np.array([2.0, 7.0, 1.0])
    everyone = np.repeat(per_head, people)
    assert gini(people * per_head, people) == pytest.approx(
        np.abs(everyone - everyone[:, None]).mean() / 2 / everyone.mean()
    )
    assert worst_mean(np.arange(100.0)) == 97


def test_the_breakeven_interval_covers_the_true_level():
    random, levels, covered = np.random.default_rng(0), np.linspace(0, 1, 5), []
    for _ in range(1000):
        shift, slope = 0.5 * random.standard_normal((2, 30))
        found = breakeven_of(levels, 0.4 + shift - levels[:, None] * (1 + slope))
        covered.append(not (found["ci_low"] > 0.4 or found["ci_high"] < 0.4))
    assert 0.93 < np.mean(covered) < 0.97


def test_the_losing_rule_finds_a_planted_box_and_invents_none():
    random = np.random.default_rng(0)
    points, noise, bounds = random.random((2000, 4)), random.random(2000), np.array([[0, 1]] * 4)
    planted = ((points[:, 1] > 0.6) & (points[:, 3] < 0.45)) ^ (noise < 0.05)
    assert losing_rule(points, planted, bounds) == [(1, "above", 0.6), (3, "below", 0.45)]
    assert losing_rule(points, points[:, 2] < 0.3, bounds) == [(2, "below", 0.3)]
    assert losing_rule(points, noise < 0.4, bounds) == []


def test_sobol_indices_of_the_ishigami_function_match_their_closed_form():
    x, y, z = sobol_design(np.array([[-np.pi, np.pi]] * 3), 4096, seed=1).T
    found = sobol_indices(np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2, 3, seed=1)
    of_x, of_y, of_x_with_z = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    whole = of_x + of_y + of_x_with_z
    assert found["first_order"] == pytest.approx(np.array([of_x, of_y, 0]) / whole, abs=0.02)
    assert found["total"] == pytest.approx(np.array([of_x + of_x_with_z, of_y, of_x_with_z]) / whole, abs=0.02)
    assert ((found["total_error"] > 0.01) & (found["total_error"] < 0.06)).all()
    assert np.isnan(sobol_indices(np.ones(20), 3, seed=1)["total"]).all()


@pytest.mark.parametrize("share_that_differ", [0.05, 0.2])
def test_intervals_cover_a_gain_that_rests_on_rare_events(share_that_differ):
    random, held = np.random.default_rng(0), []
    for _ in range(500):
        # Replicates are spread evenly over the sizes of the epidemic.
        baseline = stats.lognorm(1.5, scale=np.exp(2)).ppf((np.arange(100) + random.random()) / 100)
        policy = baseline * (1 - 0.1 * (random.random(100) < share_that_differ))
        low, high = Paired.of(baseline, policy).interval
        held.append(low <= 0.1 * share_that_differ * np.exp(2 + 1.5**2 / 2) <= high)
    assert np.mean(held) >= 0.92
