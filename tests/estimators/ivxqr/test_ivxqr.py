"""IVXQR against the paper's formulas written out, brute force and known truths."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from helpers import BOUNDS, QUICK, linear_program
from scipy import stats
from scipy.signal import lfilter

import bayesqlp as bq
from bayesqlp.estimators.ivxqr.instrument import choose_delta
from bayesqlp.estimators.ivxqr.posteriors import moment_posterior


def sample(n=500, c=0, slope=0.0, seed=1):
    errors = np.random.default_rng(seed).multivariate_normal(
        np.zeros(3), [[1, -0.95, 0], [-0.95, 1, 0], [0, 0, 1]], n + 1
    )
    x, w = lfilter([1], [1, -(1 + c / n)], errors[:, 1]), lfilter([1], [1, -0.95], errors[:, 2])
    return pd.DataFrame({"y": errors[:, 0] + slope * np.append(0, x[:-1]), "x": x, "w": w})


def ivx(data, **options):
    return bq.IVXQR(data, **{"response": "y", "predictors": "x"} | options)


def filtered(x, delta):
    z = [np.zeros(x.shape[1])]
    for change in np.diff(x, axis=0):
        z.append((1 - 5 / len(x) ** delta) * z[-1] + change)
    return np.array(z)


def test_the_quick_test_regresses_on_the_filtered_lagged_predictors():
    data, tau = sample(5000), 0.3
    y, x = data["y"].to_numpy()[1:], data[["x", "w"]].to_numpy()[:-1]
    estimate, z = ivx(data, predictors=["x", "w"], quantiles=tau, delta=0.7).fit(covariance="iid"), filtered(x, 0.7)
    gamma = linear_program(np.column_stack([np.ones(5000), z]), y, tau, 1 - tau)[1][1:]
    covariance = tau * (1 - tau) / stats.norm.pdf(stats.norm.ppf(tau)) ** 2 * np.linalg.inv(np.cov(z.T) * 5000)
    both, second = estimate.test().iloc[0], estimate.test("w", kind="quick").iloc[0]
    assert both["statistic"] == pytest.approx(
        gamma @ np.linalg.solve(covariance, gamma), rel=0.1
    )  # the density is estimated
    assert second["statistic"] / both["statistic"] == pytest.approx(
        gamma[1] ** 2 / covariance[1, 1] / (gamma @ np.linalg.solve(covariance, gamma))
    )
    assert (both["p_value"], second["degrees"]) == (pytest.approx(stats.chi2.sf(both["statistic"], 2)), 1)
    ordinary = linear_program(np.column_stack([np.ones(5000), x]), y, tau, 1 - tau)[1]
    np.testing.assert_allclose(estimate.coefficients(ordinary=True)["estimate"], ordinary[1:])
    literal = linear_program(z, y - ordinary[0], tau, 1 - tau)[1]
    np.testing.assert_allclose(estimate._slopes("dequantiled")[0][0], literal)


def test_the_estimate_minimises_the_moment_globally():
    data, tau = sample(60), 0.4
    y, x = data["y"].to_numpy()[1:], data["x"].to_numpy()[:-1]
    z = filtered(x[:, None], 0.8)[:, 0]

    def moment(slope):
        residuals = y - slope * x
        return abs(z @ (tau - (residuals <= np.quantile(residuals, tau, method="inverted_cdf"))))

    found = ivx(data, quantiles=tau, delta=0.8).fit().coefficients()["estimate"].item()
    assert moment(found) <= min(map(moment, np.linspace(-1, 1, 4001))) + 1e-9


def test_wald_tests_and_intervals_are_proposition_3_1():
    data = sample(5000, c=-20, slope=0.05)
    estimate = ivx(data, predictors=["x", "w"], quantiles=0.5, delta=0.8).fit(covariance="iid")
    x = data[["x", "w"]].to_numpy()[:-1]
    z = filtered(x, 0.8)
    x, z = x - x.mean(axis=0), z - z.mean(axis=0)
    covariance = np.pi / 2 * np.linalg.inv(x.T @ z @ np.linalg.solve(z.T @ z, z.T @ x))
    rows = estimate.coefficients(0.999)
    np.testing.assert_allclose(rows["std_error"], np.sqrt(np.diag(covariance)), rtol=0.06)
    assert pd.Series([0.05, 0]).between(rows["lower"], rows["upper"]).all()
    gap, row = rows["estimate"] @ np.array([1, -2]) - 0.04, np.array([1, -2])
    assert estimate.test(restrictions=row, values=0.04)["statistic"].item() == pytest.approx(
        gap**2 / (row @ covariance @ row), rel=0.12
    )
    assert estimate.test("x", kind="wald")["p_value"].item() < 1e-6 < estimate.test("x", values=0.05)["p_value"].item()


def test_delta_follows_the_endogeneity_and_the_minimum_rule():
    data = sample(5000)
    apart, together = (ivx(data, predictors=["x", "w"], separately=s).fit().persistence() for s in (True, False))
    taus = np.array([0.1, 0.5, 0.9])
    normal = -0.95 * stats.norm.pdf(stats.norm.ppf(taus)) / np.sqrt(taus * (1 - taus))  # equation (2.12)
    np.testing.assert_allclose(apart["endogeneity"], [*normal, 0, 0, 0], atol=0.04)
    np.testing.assert_allclose(apart["root"], [1] * 3 + [0.95] * 3, atol=0.01)
    assert apart["delta"][1] < apart["delta"][0] < apart["delta"][3] == 0.97
    np.testing.assert_allclose(together["delta"], np.tile(apart["delta"][:3], 2), atol=0.01)


def test_the_size_table_delivers_its_size():
    """Equation (2.10) afresh, at the persistence that the table gives for lambda = 0.75."""
    rng, c = np.random.default_rng(0), -5 * 700 ** (1 - choose_delta(np.array([0.75]), 700))
    noise = rng.standard_normal((6000, 700))
    lagged = lfilter([0, 1], [1, -(1 + c / 700)], noise)
    lagged -= lagged.mean(axis=1, keepdims=True)
    mean, rest = 0.75 * np.sum(lagged * noise, axis=1) / np.linalg.norm(lagged, axis=1), np.sqrt(1 - 0.75**2)
    assert np.mean(stats.norm.cdf(-1.96, mean, rest) + stats.norm.sf(1.96, mean, rest)) == pytest.approx(
        0.06, abs=0.005
    )


@pytest.mark.filterwarnings("ignore:The IVX moments have no clear root")  # neither test uses them
def test_at_a_unit_root_only_the_ordinary_test_over_rejects():
    fits = [ivx(sample(400, seed=seed), quantiles=0.5).fit() for seed in range(200)]
    rates = {
        kind: np.mean([fit.test(kind=kind)["p_value"].item() < 0.05 for fit in fits]) for kind in ("ordinary", "quick")
    }
    assert rates["ordinary"] > 0.12 and rates["quick"] < 0.1


@pytest.mark.parametrize("criterion", ["gmm", "laplace"])
def test_shifting_or_rescaling_a_predictor_changes_nothing(criterion):
    data, options = sample(), {"predictors": ["x", "w"], "criterion": criterion}
    usual, changed = (
        ivx(data, **options),
        ivx(data * np.array([1e9, 1e-3, -2]) + np.array([5, 10, 1e6]) * np.array([1e9, 1, 1]), **options),
    )
    for kind in ("quick", "wald", "ordinary"):
        np.testing.assert_allclose(
            changed.fit().test(kind=kind)["p_value"], usual.fit().test(kind=kind)["p_value"], atol=1e-6
        )
    changed = ivx(data * np.array([1e9, 1e-3, 2]) + np.array([5e9, 10, 1e6]), **options)
    first, second = usual.sample(**QUICK, n_jobs=1).coefficients(), changed.sample(**QUICK, n_jobs=2).coefficients()
    np.testing.assert_allclose(second[BOUNDS] / np.repeat([1e12, 5e8], 3)[:, None], first[BOUNDS], atol=1e-6)


@pytest.mark.parametrize("criterion", ["gmm", "laplace"])
def test_posteriors_converge_and_are_their_pymc_models(criterion):
    model = ivx(sample(1500, c=-50, slope=0.01), criterion=criterion)
    posterior = model.sample(seed=1)
    table = bq.compare(posterior, model.fit()).table()
    assert table["estimate_posterior"].between(table["lower_frequentist"], table["upper_frequentist"]).all()
    np.testing.assert_allclose(table["width_ratio"], 1, atol=0.06)
    draws = posterior.idata.posterior["slope"].to_numpy().reshape(-1, 3)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(1 / 3, abs=0.08)
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        graph = model.replace(quantiles=0.5).to_pymc()
        at_start = graph["slope"].eval({graph[name]: value for name, value in graph.initial_point().items()})
        if criterion == "gmm":
            moments = moment_posterior(model._solution()[0][1])
            found, statistics = moments.chain(moments.table(), 10, 0, 1, False, np.random.default_rng(0))
            density, points = (
                graph.compile_logp(),
                np.linalg.solve(moments.roots, (found - moments.center)[..., None])[..., 0],
            )
            np.testing.assert_allclose(
                np.diff([density({"z_0_0": z}) for z in points]), np.diff(statistics[:, 0]), atol=1e-7
            )
    assert table["lower_posterior"][1] < at_start.item() < table["upper_posterior"][1]


def test_p_value_tables_corrections_figures_and_files(tmp_path):
    data = sample(c=-50, slope=0.15).rename(columns={"w": "a$b_c$"})
    data.loc[200, "x"] = np.nan
    model = ivx(data, predictors=["x", "a$b_c$"], separately=True)
    for result in (model.fit(), model.sample(**QUICK)):
        plain, strict = result.p_values(), result.p_values(correction="bonferroni")
        assert plain.shape == (2, 3) and plain.loc["x", 0.5] < 0.01
        np.testing.assert_allclose(strict, np.minimum(6 * plain, 1))
        np.testing.assert_allclose(
            result.test(correction="holm")["p_value"], result.p_values(correction="holm").to_numpy().ravel()
        )
        assert "1 rows dropped" in result.summary()
        assert result.plot_p_values().axes[0].texts[1].get_text() == f"{100 * plain.loc['x', 0.5]:.1f}"
        result.plot(ordinary=True).canvas.draw()
        result.save(tmp_path / "result.nc")
        assert bq.load(tmp_path / "result.nc").test().equals(result.test())
    assert model.fit().test("x").equals(ivx(data).fit().test())
    assert len(bq.compare(result, model.fit()).plot().axes) == 2


def test_qlp_points_here_only_without_lags():
    data = sample()
    with pytest.warns(bq.CoverageWarning) as caught:
        bq.QLP(data, response="y", shock="x", lags=0, horizon=1)
    assert "bq.IVXQR" in str(caught[0].message)
    model = bq.QLP(
        data.assign(trend=np.arange(501.0) ** 2), response="y", shock="x", controls=["trend"], lags=1, horizon=1
    )
    assert model.fit().warnings == []


def test_errors_name_their_cause():
    data = sample().assign(one=1.0, twin=lambda frame: 2 * frame["x"])
    for attempt, message in [
        (lambda: ivx(data, predictors="xx"), "Did you mean 'x'"),
        (lambda: ivx(data, predictors=["x", "twin"]), "collinear"),
        (lambda: ivx(data, predictors="one"), "constant"),
        (lambda: ivx(data[:8]), "Too few"),
        (lambda: ivx(data, delta=1.5), "between 0 and 1"),
        (lambda: ivx(data, delta=0.1), "above 0.26"),
        (lambda: ivx(data).fit().test(values=1, kind="quick"), "kind='wald'"),
        (lambda: ivx(data).fit().test(restrictions=[1, 1]), "a column for each"),
        (lambda: ivx(data).sample(sampler="nuts"), "NUTS cannot"),
    ]:
        with pytest.raises(bq.BayesQLPError, match=message):
            attempt()


def test_the_papers_main_findings(paper_data):
    data = paper_data("us_return_predictors_1927_2005_monthly")
    options = {"predictors": ["de", "dfy", "tbl", "ep"], "separately": True, "quantiles": [0.1, 0.5, 0.9]}
    model = bq.IVXQR(data, response="exret", **options)
    with pytest.warns(bq.CoverageWarning, match="Hits cluster"):
        rejects = model.fit(covariance="iid").p_values() < 0.05
    assert rejects.to_numpy().tolist() == [[True, False, True], [True, False, True], [False, True, True], [False] * 3]
    survive = model.fit().p_values() < 0.05
    assert survive.to_numpy().tolist() == [[True, False, False], [True, False, True], [False, True, False], [False] * 3]


def test_an_irrelevant_predictor_beside_a_strong_one():
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        walks = pd.DataFrame(rng.standard_normal((400, 2)).cumsum(axis=0), columns=["x", "w"])
        data = walks.assign(y=0.3 * walks["x"].shift() + rng.standard_normal(400))
        found.append(ivx(data, predictors=["x", "w"], quantiles=0.5).fit().p_values()[0.5])
    rejected = (pd.DataFrame(found) < 0.05).mean()
    assert rejected["x"] > 0.9 and rejected["w"] < 0.2


def test_a_rare_event_gives_warnings_and_no_absurd_slope():
    with pytest.warns(bq.CoverageWarning) as caught:
        rows = ivx(sample(200).assign(x=np.arange(201) % 40 == 20)).fit().coefficients()
    assert "only 5 periods" in str(caught[0].message) and rows["estimate"].abs().max() < 5
