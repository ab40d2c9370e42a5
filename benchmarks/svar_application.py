"""Lee, Kim and Mizen's (2021) monetary application: convergence, time, and the pattern of QIRF2 less the mean."""

from common import publish, show, speed, timed

from bayesqlp.study.definition import Study


def main() -> None:
    study = Study.open("romer_monetary_policy")
    model = study.model(study.data()[0])
    model.replace(horizon=1).sample(seed=0)  # compiles, and imports ArviZ
    posterior, seconds = timed(lambda: model.sample(seed=1))
    speed("svar_speed", "3 variables, 4 lags, 5 quantiles, 24 horizons", posterior, sample_seconds=seconds)

    excess = posterior.irf(0.67, minus_mean=True).query("0 < horizon <= 8")
    publish("svar_application", excess)
    marked = excess["estimate"].map("{:.2f}".format) + (excess["lower"] * excess["upper"] > 0).map(
        {True: "*", False: ""}
    )
    show(
        "QIRF2 less the mean; * where the 67% band excludes zero",
        excess.assign(v=marked).pivot(index=["response", "tau"], columns="horizon", values="v"),
    )
    show(
        "Mean response",
        posterior.mean_irf().query("horizon <= 12").pivot(index="response", columns="horizon", values="estimate"),
    )
    show("Equal responses across quantiles", posterior.test_equality(horizons=range(1, 7)))


if __name__ == "__main__":
    main()
