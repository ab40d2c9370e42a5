"""A smoothed model's path under its full penalty, which figures draw inside bands that allow for smoothing's bias."""

from dataclasses import replace

from bayesqlp._types import Array
from bayesqlp.results.notes import restricting_priors
from bayesqlp.results.record import SHOWS_SMOOTH_PATH
from bayesqlp.results.stored import Stored


def is_smoothed(stored: Stored) -> bool:
    has_penalty = stored.record.specification.get("smooth") is not None and "penalty" in stored.arrays
    return has_penalty and bool(stored.values("penalty").any())


def why_no_smooth_path(stored: Stored) -> str | None:
    """Of a posterior; None if it has one."""
    record = stored.record
    if not is_smoothed(stored):
        return "its model is not smoothed"
    if record.options.get("calibration") == "none":
        return "without calibration its mean has the full penalty already"
    if record.specification.get("noncrossing") or "irf_raw" not in stored.groups["posterior"]:
        return "it has no draws under the full penalty, as non-crossing models and your own draws have not"
    if "irf" in restricting_priors(record):
        return "the draws under the full penalty give a prior on the responses too little weight"
    if "unit" in stored.arrays.dims and "smooth_bias" not in stored.arrays:
        return "an earlier version saved it"
    return None


def _mean_of(stored: Stored, variable: str) -> Array:
    """Of its draws, in the shape of ``irf``."""
    irf = stored.arrays["irf"]
    mean = stored.groups["posterior"][variable].mean(["chain", "draw"]).transpose(*irf.dims).to_numpy()
    path = irf.to_numpy().copy()
    path[..., -mean.shape[-1] :] = mean  # a known impact has no draws
    return path


def _with_estimate(stored: Stored, values: Array) -> Stored:
    return stored._replace(arrays=stored.arrays.assign(irf=(stored.arrays["irf"].dims, values)))


def with_smooth_path(stored: Stored) -> Stored:
    """A posterior whose estimates are its mean under the full penalty. Its draws, and so its bands, stay."""
    path = _mean_of(stored, "irf_raw")
    if "smooth_bias" in stored.arrays:
        path -= stored.values("smooth_bias")
    record = stored.record
    if not record.options.get(SHOWS_SMOOTH_PATH):
        shown = "Shown here: the smooth path, which is the posterior mean under the full penalty."
        options = {**record.options, SHOWS_SMOOTH_PATH: True}
        record = replace(record, options=options, description=[*record.description, shown])
    return _with_estimate(stored._replace(record=record), path)


def path_and_center(stored: Stored) -> tuple[Stored, Stored] | None:
    """A result with any smooth path as its estimate, and the same with what its bands surround."""
    if not stored.groups:
        return (stored, _with_estimate(stored, stored.values("center"))) if is_smoothed(stored) else None
    if why_no_smooth_path(stored) is not None:
        return None
    return with_smooth_path(stored), _with_estimate(stored, _mean_of(stored, "irf"))


def smoothing_sentences(stored: Stored) -> list[str]:
    """For the note under a table."""
    if not is_smoothed(stored):
        return []
    penalties = ", ".join(dict.fromkeys(f"{penalty:.3g}" for penalty in stored.values("penalty").flat))
    smoothed = ["Responses are smoothed across horizons.", f"The penalty is {penalties}."]
    if stored.record.options.get("calibration") == "none":
        return smoothed
    if stored.record.is_sampled and not stored.record.options.get(SHOWS_SMOOTH_PATH):
        return [*smoothed, "To keep its bias out, these means and their uncertainty are under less smoothing."]
    return [*smoothed, "To keep its bias out, the uncertainty is that under less smoothing, around another centre."]
