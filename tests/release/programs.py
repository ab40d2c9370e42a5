"""Small programs that use only what release 0.1.0 made public. Each returns its answers by name."""

import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from helpers import run_command
from release.answers import ROUGHLY

import bayesqlp as bq

FILES = Path(__file__).parent.parent / "files"
CHAINS = {"draws": 150, "chains": 2, "tune": 100, "thin": 2, "seed": 1, "n_jobs": 1}
LONG_CHAINS = {"draws": 2000, "chains": 2, "tune": 300, "thin": 3, "seed": 1, "n_jobs": 1, "check": False}
BOOTSTRAP = {"replications": 20, "seed": 1, "n_jobs": 1}
TAILS = [0.1, 0.5, 0.9]


def macro():
    data = bq.datasets.load("us_macro")
    return data.assign(slack=(data["unemployment"] > 6).astype(float))


def monitored_macro():
    data = macro()
    return data.assign(half=np.where(data.index.quarter > 2, "late", "early"))


def monitored_panel():
    data = bq.simulate.Panel(3).sample(70, seed=1)
    return data.assign(a=np.sin(np.arange(len(data))) + data["y"], b=np.cos(np.arange(len(data))) + data["y"])


def instrumented():
    data = bq.simulate.simultaneous_svar().sample(200, seed=1)
    return data.assign(z2=data["z"] + np.random.default_rng(0).standard_normal(200))


def qlp(**options):
    variables = ["gdp_growth", "credit_spread"]
    defaults = {"response": "gdp_growth", "shock": "credit_spread", "variables": variables, "lags": 2, "horizon": 5}
    return bq.QLP(macro(), **defaults | options)


def qlpi(**options):
    defaults = {"response": "y", "shock": "x", "instrument": "z", "lags": 1, "horizon": 4, "grid": 41}
    return bq.QLPI(instrumented(), **defaults | options)


def gqlp(**options):
    defaults = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 1, "horizon": 4}
    return bq.GQLP(instrumented(), **defaults | options)


def svar(**options):
    defaults = {"variables": ["inflation", "bill_rate", "gdp_growth"], "shock": "bill_rate", "lags": 2, "horizon": 3}
    return bq.QuantileSVAR(macro(), **defaults | options)


def ivxqr(**options):
    defaults = {"response": "excess_return", "predictors": ["default_spread", "bill_rate"]}
    return bq.IVXQR(bq.datasets.load("us_returns", end="1970"), **defaults | options)


def sqvar(**options):
    defaults = {"variables": ["gdp_growth", "inflation"], "lags": 2, "knots": 1, "quantile_grid": 10}
    return bq.SQVAR(macro(), **defaults | options)


NORMAL = bq.Prior("Normal", mu=0, sigma=1)
# name: (the model, the options of fit(), those of sample()). None leaves a method out.
MODELS = {
    "qlp": (partial(qlp, lags=4, quantiles=[0.05, 0.25, 0.5, 0.75, 0.95], shock_size="std"), {}, {}),
    "qlp_selected": (partial(qlp, lags="bic", max_lags=3, smooth=bq.Smooth(difference="bic")), {}, {}),
    "qlp_all_smoothed": (
        partial(qlp, outcome="cumulative", smooth=bq.Smooth(4, scheme="all"), scale="common", priors="flat"),
        {"covariance": "iid"},
        {"keep_coefficients": True},
    ),
    "qlp_cross_validated": (partial(qlp, smooth=bq.Smooth("cv", grid=[1, 16], folds=3)), {"bandwidth": 2}, None),
    "qlp_hyperprior": (partial(qlp, smooth=bq.Smooth("hyperprior")), None, {}),
    "qlp_several": (
        partial(
            qlp,
            response=["gdp_growth", "credit_spread", "unemployment"],
            outcome={"unemployment": "long_difference"},
            controls={"bill_rate": [0, 1]},
            dummies={"crisis": "2008Q1 to 2008Q2"},
            exclude=["1980Q2 to 1980Q3"],
            shock_size=-2,
            priors={"irf": NORMAL, "controls": bq.Prior("Laplace", b=3)},
        ),
        {"bands": "block_bootstrap", **BOOTSTRAP},
        {},
    ),
    "qlp_weighted": (partial(qlp, smooth=bq.Smooth(8)), {"bands": "weighted_bootstrap", **BOOTSTRAP}, None),
    "qlp_literal": (qlp, None, {"sampler": "lte-literal", "calibration": "none"}),
    "qlp_noncrossing": (partial(qlp, lags=1, horizon=2, noncrossing=True, knots=1, quantile_grid=10), {}, {}),
    "qlp_noncrossing_smoothed": (
        partial(
            qlp,
            lags=1,
            noncrossing=True,
            knots=1,
            quantile_grid=10,
            region="simplex",
            smooth=bq.Smooth(2, difference=2),
        ),
        {},
        {"keep_coefficients": True},
    ),
    # The release sampled and smoothed each state on its own, which was a fault; its plain estimates were right.
    "qlp_state": (partial(qlp, state="unemployment", shock_size="std", lags="bic", max_lags=2), {}, None),
    "qlp_indicator": (partial(qlp, state="slack", controls={"slack": [1]}, dummies={"oil": "1974"}), {}, None),
    "qlp_transition": (
        partial(qlp, state=bq.State("unemployment", lag=2, transition=1.5), response=["inflation", "credit_spread"]),
        {"bands": "block_bootstrap", "block_length": 5, **BOOTSTRAP},
        None,
    ),
    "qlp_sign": (partial(qlp, state="sign"), {}, None),
    "qlpi": (qlpi, {}, {}),
    "qlpi_smoothed": (partial(qlpi, smooth=bq.Smooth(difference=2), priors={"irf": NORMAL}), {}, {}),
    "qlpi_overidentified": (
        partial(qlpi, instrument=["z", "z2"], instrument_lags=0, covariance="hac", response=["x", "y"], horizon=2),
        {"bands": "block_bootstrap", **BOOTSTRAP},
        {"calibration": "none"},
    ),
    "gqlp": (gqlp, BOOTSTRAP, {}),
    "gqlp_smoothed": (partial(gqlp, smooth=bq.Smooth(1, difference=2), instrument="z"), BOOTSTRAP, {}),
    "gqlp_quadratic": (partial(gqlp, degree=2, probability_model="logit", horizon=2), {"bands": "closed_form"}, {}),
    "svar": (partial(svar, shock_size="std", dummies={"oil": "1974"}), {}, {"keep_coefficients": True}),
    "svar_selected": (
        partial(svar, lags="bic", max_lags=3, kind="qirf1", response="gdp_growth", priors={"slopes": NORMAL}),
        {},
        {"calibration": "none"},
    ),
    "svar_gmm": (partial(svar, variables=["bill_rate", "gdp_growth"], lags=1, criterion="gmm"), {}, {}),
    "ivxqr": (ivxqr, {}, {"thin": 10}),  # with fewer sweeps draws repeat, and rounding then decides their ranks
    "ivxqr_laplace": (partial(ivxqr, separately=True, criterion="laplace", delta=0.8), {}, {}),
    "sqvar": (sqvar, {}, {}),
    "sqvar_screened": (partial(sqvar, screen=2, copula="student", region="data", penalty=0.1), {}, {}),
}


def _response_answers(result):
    answers = {
        "irf": result.irf(),
        "simultaneous": result.irf(0.68, "simultaneous"),
        "coefficients": result.coefficients(),
        "mean_irf": result.mean_irf(),
        "contrast": result.contrast(),
        "peak": result.peak(),
        "test_equality": result.test_equality(),
        "hit_rates": result.hit_rates(),
        "selected": [result.lags, result.penalty, result.difference],
    }
    if isinstance(result, bq.Posterior):
        return answers | {"probability_negative": result.probability_negative()}
    return answers | {"test_negative": result.test_negative()}


def _forecast_answers(forecast):
    answers = {"forecast": forecast.quantiles(), "outcomes": forecast.outcomes()}
    if answers["forecast"]["tau"].nunique() < 3:
        return answers
    return answers | {
        "growth_at_risk": forecast.growth_at_risk(),
        "expected_shortfall": forecast.expected_shortfall(0.1),
        "probability_below": forecast.probability_below(1.0),
        "density": forecast.density(),
    }


def _qlp_answers(result):
    if result.specification["state"] is not None and hasattr(result, "states"):
        answers = {"states": result.states, "irf": result.irf(), "contrast": result.contrast()}
        answers |= {"coefficients": result.coefficients(), "forecast": result.forecast().quantiles()}
        for state in result.states:
            answers |= named(state, _qlp_answers(result.select(state)))
        return answers
    answers = _response_answers(result) | _forecast_answers(result.forecast("2005Q1", shock=1.5))
    if result.specification["state"] is not None:  # the release split a state's rows into thirds by rounding noise
        answers["hit_rates"] = answers["hit_rates"].query("not group.str.endswith('shock')")
    if result.specification["noncrossing"]:
        answers["other_quantiles"] = result.irf(quantiles=[0.2, 0.7])
    return answers


def _qlpi_answers(result):
    own = {"wald": result.wald, "confidence_set": result.confidence_set(), "first_stage": result.first_stage}
    return _response_answers(result) | own


def _gqlp_answers(result):
    return _response_answers(result) | {"quantile_function": result.quantile_function([-1.0, 2.0])}


def _svar_answers(result):
    kinds = {kind: result.irf(kind=kind) for kind in ("qirf1", "qirf2", "mean")}
    return _response_answers(result) | kinds | {"minus_mean": result.select("qirf2", minus_mean=True).irf()}


def _ivxqr_answers(result):
    return {
        "coefficients": result.coefficients(),
        "ordinary": result.coefficients(ordinary=True),
        "test": result.test(),
        "wald": result.test(kind="wald", correction="holm"),
        "dequantiled": result.p_values(kind="dequantiled"),
        "persistence": result.persistence(),
    }


def _sqvar_answers(result):
    first = result.specification["variables"][0]
    simulation = {"horizon": 2, "paths": 64, "draws": 20}
    return _forecast_answers(result.forecast(**simulation)) | {
        "coefficients": result.coefficients(band="simultaneous"),
        "active": result.active,
        "conditional_quantiles": result.conditional_quantiles(),
        "ranks": result.ranks(),
        "copula": result.copula()["correlation"],
        "innovation_covariance": result.innovation_covariance(),
        "stationarity": result.stationarity().to_dict(),
        "girf": result.girf(first, quantiles=[0.1, 0.9], **simulation),
        "scenario": result.scenario({first: [0.05, 0.1]}, horizon=2),
        "connectedness": result.connectedness(draws=20),
    }


def _panel_answers(result):
    own = {"unit_irf": result.unit_irf(), "interaction_irf": result.interaction_irf(), "effects": result.effects()}
    return _response_answers(result) | own | _forecast_answers(result.forecast(shock=1.5))


_QUESTIONS = {
    "QLP": _qlp_answers,
    "QLPI": _qlpi_answers,
    "GQLP": _gqlp_answers,
    "QuantileSVAR": _svar_answers,
    "IVXQR": _ivxqr_answers,
    "SQVAR": _sqvar_answers,
    "PanelQLP": _panel_answers,
}


def named(prefix, answers):
    return {f"{prefix}.{name}": answer for name, answer in answers.items()}


def ask(result):
    """All that a result of fit(), sample() or backtest() can say in numbers."""
    answers = {"specification": result.specification, "seed": result.seed, "data": result.data}
    estimator, method = repr(result).strip("<").split()[:2]
    if method.startswith("backtest"):
        return answers | {"table": result.table(), "scores": result.scores()}
    if method.startswith("posterior"):
        draws = result.idata.posterior
        answers["dimensions"] = {str(name): list(draws[name].dims) for name in draws.data_vars}
        answers["means"] = {str(name): float(draws[name].mean()) for name in draws.data_vars if name != "term_name"}
    return answers | _QUESTIONS[estimator](result)


def monitored(path):
    """What a file of format 4 or later says of newer data."""
    result = bq.load(path)
    if isinstance(result, bq.Backtest):
        return {"table": result.table(), "again": result.recalibrated(0.02).table(), "tests": result.test_coverage()}
    data = monitored_panel() if hasattr(result, "units") else monitored_macro()
    forecast = result.forecast(data=data)
    return {
        "irf": result.irf(),
        "quantiles": forecast.quantiles(),
        "drivers": forecast.drivers(),
        "loadings": result.loadings(),
    }


def structural(path):
    """What a file of format 5 or later says of identified shocks."""
    result = bq.load(path)
    if not hasattr(result, "stress"):
        return {"irf": result.irf(), "mean": result.irf(kind="mean"), "first_stage": result.first_stage()}
    simulation = {"horizon": 2, "paths": 64, "draws": 20}
    test = result.stress({"credit_spread": [2.0], "inflation": [5.0]}, **simulation)
    return {
        "irf": result.irf("credit_spread", **simulation),
        "stress": test.expected_shortfall(),
        "coefficients": result.coefficients(),
    }


def smoothed_panel(path):
    """What a file of format 7 or later says of a panel's smooth path, and of a trend."""
    result = bq.load(path)
    forecast = result.forecast(intervals=False).quantiles([0.25, 0.5, 0.75])
    return {"irf": result.irf(), "smooth": result.smooth_path().irf(), "forecast": forecast}


def fitted(name):
    build, options, _ = MODELS[name]
    return build().fit(**options)


def sampled(name):
    build, _, options = MODELS[name]
    calibration = "sandwich" if name.startswith("sqvar") else "none"  # only SQVAR's was in the released model
    return build().sample(**CHAINS | {"calibration": calibration} | options)


def calibrated(name):
    """The default posterior: what it answers, its raw draws to the digit, and its bands to Monte Carlo error."""
    posterior = MODELS[name][0]().sample(**LONG_CHAINS)
    answers = ask(posterior)
    raw = {key: mean for key, mean in answers["means"].items() if key.endswith("_raw")}
    bands = answers["irf" if "irf" in answers else "coefficients"]
    numbers = {"bounds": [*bands["lower"], *bands["upper"]], "widths": list(bands["upper"] - bands["lower"])}
    shape = {"answers": dict.fromkeys(answers, True), "dimensions": answers["dimensions"], "raw": raw}
    return shape | named(ROUGHLY, numbers)


def graph(name):
    """The variables of to_pymc(), and how its log density and its responses move with its free variables."""
    model = MODELS[name][0]().to_pymc()
    reported = next(model[each] for each in ("irf", "slope", "theta") if each in model.named_vars)
    outputs = model.replace_rvs_by_values([reported])
    evaluate = model.compile_fn(
        [model.logp(), *outputs], inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    # Not at the initial point, where a fit interpolates rows and rounding decides their signs.
    density, values = evaluate({key: value + 0.005 for key, value in model.initial_point().items()})
    moved_density, moved_values = evaluate({key: value + 0.01 for key, value in model.initial_point().items()})
    return {
        "variables": dict.fromkeys(model.named_vars, True),
        "dimensions": {key: list(dims) for key, dims in model.named_vars_to_dims.items()},
        "density": float(moved_density - density),  # its level depends on the outcome's units
        "values": pd.DataFrame({"start": values.ravel(), "moved": moved_values.ravel()}),
    }


def backtests():
    by_state = qlp(horizon=2, state="sign", dummies={"late": "2005Q1"}).backtest("2000Q1", step=8, n_jobs=1)
    posterior = qlp(horizon=2).backtest(window=120, step=20, method="posterior", seed=1, n_jobs=1)
    system = sqvar(lags=1, penalty=0).backtest("2004Q1", step=10, horizon=2, n_jobs=1)
    answers = {"crps": by_state.crps(), "pit": by_state.pit()}
    return answers | named("sign", ask(by_state)) | named(ROUGHLY, ask(posterior)) | named("sqvar", ask(system))


def model_checks():
    model = qlp(smooth=bq.Smooth(4), quantiles=0.25)
    return {
        "criterion": qlp(lags="aic", max_lags=3, smooth=bq.Smooth("aic", grid=[1, 8])).fit().criterion(),
        "sample_prior": model.sample_prior(20, seed=1),
        "prior_sensitivity": model.prior_sensitivity(**CHAINS, calibration="none").irf(),
        "cross_validate": model.cross_validate(folds=3, seed=1, n_jobs=1),
        "cross_validate_fit": model.cross_validate(method="frequentist", folds=3),
        # R-hat ranks the distances from the median, of which two are tied but for rounding.
        "diagnostics": model.sample(**CHAINS, calibration="none").diagnostics().drop(columns="r_hat"),
    }


def comparisons():
    orderings = {"first": ["credit_spread", "gdp_growth"], "last": ["gdp_growth", "credit_spread"]}
    states = qlp(state="sign")
    return {
        "responses": bq.compare(qlp().fit(), iid=qlp().fit(covariance="iid"), level=0.68).table(),
        "states": bq.compare(states.fit(), states.fit(covariance="iid")).table(),
        "slopes": bq.compare(ivxqr().fit(), ivxqr(delta=0.7).fit()).table(),
        "functions": bq.compare(sqvar(penalty=0).fit(), sqvar(penalty=0, lags=1).fit()).table(),
        "robustness": bq.robustness(qlp(), lags=[1, 2], orderings=orderings).irf(),
    }


def simulations():
    def model(data):
        return bq.QLP(data, response="y", shock="x", variables=["y", "x"], lags=1, horizon=2, shock_size=-2)

    process = bq.simulate.garch(bq.simulate.endogenous_volatility_svar())
    truth = bq.simulate.true_response(process, response="y", shock="x", horizon=2, paths=4000)
    study = bq.simulate.coverage(
        process, model, periods=120, replications=4, truth=truth, sample={"calibration": "none"}, n_jobs=1
    )
    return {"truth": truth, "table": study.table(), "paths": study.paths()}


def _without_later_arguments(text):
    text = text.replace(", posterior_region='data'", "").replace(", covariance='iid'", "")
    text = text.replace(", seasonal=False", "")
    text = text.replace(", recursive=False", "").replace("density='residual', outcome='level'", "density='residual'")
    return text.replace(", criterion='gmm', max_lags=8", "") if text.startswith(("QLPI", "GQLP")) else text


def specifications():
    model = qlp(quantiles=[0.9, 0.1, 0.9], smooth={"penalty": 2}, state="unemployment", controls=["inflation"])
    changed = model.replace(lags=3)
    return {
        "quantiles": list(model.quantiles),
        "arguments": [changed.lags, changed.smooth.penalty, changed.state.column, list(changed.variables)],
        "equal": [bq.Smooth(2) == changed.smooth, hash(bq.State("y")) == hash(bq.State("y"))],
        # Checkpoints of coverage studies are found by it.
        "repr": [_without_later_arguments(repr(build())) for build in (qlp, qlpi, gqlp, svar, ivxqr, sqvar)],
    }


def figures():
    """The panels of each figure that a saved result draws without arguments."""
    panels = {}
    for path in sorted((FILES / "v1").glob("*_posterior.nc")):
        result = bq.load(path)
        assert result.summary().startswith(repr(result).strip("<").split()[0])
        for name in dir(result):
            needs_more = name in ("plot_criterion", "plot_girf", "plot_irf", "plot_ratio", "plot_scenario")
            is_later = name == "plot_network"  # and needs more than the saved model's one series
            if name.startswith("plot") and not needs_more and not is_later:
                figure = getattr(result, name)()
                panels[f"{path.stem}.{name}"] = len(figure.axes)
                plt.close(figure)
    return panels


def reading():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        path.write_text("date;x;y\n31.03.2000;1,5;-99\n30.06.2000;2,5;3\n30.09.2000;4;5\n")
        table = bq.read(path, decimal=",", missing=-99)
        bq.export(table.reset_index(), path)
        return {"table": table.reset_index(), "exported": path.read_text()}


STUDIES = {
    "QLP": """response = "y"\nshock = "x"\nlags = 1\nhorizon = 4\nsmooth = { penalty = "bic" }
        [forecast]\norigin = "all"\ntau = 0.1\n[backtest]\nstep = 40
        [report]\nexport = ["xlsx", "tex"]\nmean = true""",
    "QLPI": 'response = "y"\nshock = "x"\ninstrument = "z"\nlags = 1\nhorizon = 2\ngrid = 31',
    "GQLP": 'response = "y"\nshock = "x"\nlags = 1\nhorizon = 2\nquantiles = 0.5\n[fit]\nreplications = 20',
    "QuantileSVAR": 'variables = ["x", "y"]\nshock = "x"\nlags = 1\nhorizon = 2\n[report]\nband = "simultaneous"',
    "IVXQR": 'response = "y"\npredictors = ["x", "z"]',
    "SQVAR": """variables = ["x", "y"]\nknots = 1\nquantile_grid = 10\n[girf]\nshock = "x"\ndraws = 20
        [scenarios.past]\nranks = 50\n[forecast]\nhorizon = 2\ndraws = 20""",
}


def run_study(estimator, folder, calibration="sandwich"):
    """Run a small study in ``folder``, and return the folder of its results."""
    instrumented().to_csv(folder / "data.csv", index=False)
    head = (
        f'estimator = "{estimator}"\n[data]\nfile = "data.csv"\n[sample]\ndraws = 100\nchains = 2\ntune = 100\nthin = 2'
    )
    (folder / "study.toml").write_text(f"{head}\ncalibration = {calibration!r}\n[model]\n{STUDIES[estimator]}")
    status, printed = run_command("run", folder / "study.toml", "--out", folder / "out", "--seed", 1, "--jobs", 1)
    assert status == 0, printed
    return folder / "out"


def study(estimator):
    with tempfile.TemporaryDirectory() as name:
        out = run_study(estimator, Path(name), "sandwich" if estimator == "SQVAR" else "none")
        tables = {path.stem: pd.read_csv(path) for path in sorted(out.glob("*.csv"))}
        return {"files": dict.fromkeys(sorted(path.name for path in out.iterdir()), True)} | tables


def _asked(make, *arguments):
    return ask(make(*arguments))


_GRAPHS = (
    "qlp_several", "qlp_hyperprior", "qlp_noncrossing", "qlp_noncrossing_smoothed", "qlpi_smoothed", "gqlp",
    "svar_selected", "svar_gmm", "ivxqr", "ivxqr_laplace", "sqvar",
)  # fmt: skip

# Those with an informative prior are left out, since the release gave it too little weight.
_CALIBRATED = (
    "qlp", "qlp_selected", "qlp_all_smoothed", "qlp_hyperprior", "qlp_noncrossing", "qlp_noncrossing_smoothed", "qlpi",
    "gqlp", "gqlp_smoothed", "gqlp_quadratic", "svar", "svar_gmm", "ivxqr", "ivxqr_laplace",
)  # fmt: skip

_OTHERS = (backtests, model_checks, comparisons, simulations, specifications, figures, reading)

PROGRAMS = {
    **{f"calibrated-{name}": partial(calibrated, name) for name in _CALIBRATED},
    **{f"fit-{name}": partial(_asked, fitted, name) for name, (_, fit, _) in MODELS.items() if fit is not None},
    **{f"sample-{name}": partial(_asked, sampled, name) for name, (*_, sample) in MODELS.items() if sample is not None},
    **{f"graph-{name}": partial(graph, name) for name in _GRAPHS},
    **{f"study-{estimator}": partial(study, estimator) for estimator in STUDIES},
    **{
        f"file-{path.parent.name}-{path.stem}": partial(_asked, bq.load, path)
        for path in sorted(FILES.glob("v[123]/*.nc"))
    },
    **{f"monitor-v4-{path.stem}": partial(monitored, path) for path in sorted(FILES.glob("v4/*.nc"))},
    **{f"structural-v5-{path.stem}": partial(structural, path) for path in sorted(FILES.glob("v5/*.nc"))},
    **{f"structural-v6-{path.stem}": partial(structural, path) for path in sorted(FILES.glob("v6/*.nc"))},
    **{f"smoothed-v7-{path.stem}": partial(smoothed_panel, path) for path in sorted(FILES.glob("v7/*.nc"))},
    **{each.__name__: each for each in _OTHERS},
}
