"""The titles and notes of the tables of responses, of slopes and of forecasts."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from bayesqlp import _options
from bayesqlp._words import capitalised, enumerated
from bayesqlp.results.captions import Captions, Shock, selected_title, shock_phrase, state_titles
from bayesqlp.results.notes import method_name, method_sentences, with_unit
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.record import SHOWS_SMOOTH_PATH, Record
from bayesqlp.results.smoothing import smoothing_sentences
from bayesqlp.results.stored import Stored
from bayesqlp.results.tabulation import About, TableOptions, relabelled, with_labels


def _interval(captions: Captions, level: float, band: str) -> str:
    if band == "pointwise":
        return f"the pointwise {replace(captions, noun='interval').band(level, band)}"
    return f"the {replace(captions, noun='band').band(level, band)}"


def _with_units(record: Record, responses: list[str]) -> dict[str, str]:
    """The labels, in which a response's heads its panel."""
    return record.labels | {name: with_unit(record, name) for name in responses}


def _of_posterior(record: Record) -> list[str]:
    if record.options.get(SHOWS_SMOOTH_PATH):
        return ["Posterior means under the full penalty are shown."]
    return ["Posterior means are shown."] if record.is_sampled else []


def _picked(responses: Sequence[str], options: TableOptions) -> list[str]:
    """Those that the table has. Picking its rows refuses an unknown one."""
    return [name for name in responses if name in _options.any_listed(options.get("responses"))] or list(responses)


def _subject(record: Record, responses: Sequence[str]) -> str:
    return with_unit(record, responses[0]) if len(responses) == 1 else "each variable"


def _entries(stored: Stored, captions: Captions, responses: Sequence[str], shock: str) -> str:
    """``shock`` is a phrase, such as "a rise of 1 unit in x"."""
    entries = f"Entries are the response of {captions.estimand} of {_subject(stored.record, responses)} to {shock}"
    if selected_title(stored) is not None:
        entries += f", in the state “{selected_title(stored)}”"
    if captions.adds_steps:
        entries += ". Cumulative ones add up one-step responses, and are no quantiles of a sum"
    return f"{entries}."


def about_responses(
    stored: Stored, captions: Captions, level: float, band: str, options: TableOptions, shock: Shock | None = None
) -> About:
    """``shock`` is for a model that has none of its own."""
    stored = relabelled(stored, options)
    record = stored.record
    responses = _picked(stored.responses, options)
    name, size = shock or (stored.shock, stored.shock_size)
    entries = _entries(stored, captions, responses, shock_phrase(record, name, size))
    names = enumerated([record.label(each) for each in responses]) if len(responses) <= 2 else "each variable"
    title = f"Quantile responses of {names} to {record.label(name)}"
    if selected_title(stored) is not None:
        title += f": {selected_title(stored)}"
    method = [*_of_posterior(record), *method_sentences(stored), *smoothing_sentences(stored)]
    labels = _with_units(record, responses) | (state_titles(stored) if stored.states else {})
    return About(title, entries, _interval(captions, level, band), captions.std_errors, method, labels, record.period)


class Rerun(NamedTuple):
    """What a note needs of a result."""

    stored: Stored
    captions: Captions


def about_reruns(reruns: Sequence[Rerun], level: float, options: TableOptions) -> About:
    """What holds for all reruns of one model. The table itself has their lags."""
    abouts = []
    for rerun in reruns:
        record = rerun.stored.record
        without_lags = replace(record, specification={**record.specification, "lags": None})
        stored = rerun.stored._replace(record=without_lags)
        abouts.append(about_responses(stored, rerun.captions, level, "pointwise", options))
    first = abouts[0]
    shared = first._replace(method=[line for line in first.method if all(line in each.method for each in abouts)])
    if all(each.entries == first.entries for each in abouts):
        return shared
    stored = relabelled(reruns[0].stored, options)
    shock = f"a rise of one standard deviation in the innovation of {stored.record.label(stored.shock)}"
    return shared._replace(entries=_entries(stored, reruns[0].captions, _picked(stored.responses, options), shock))


def about_slopes(stored: Stored, captions: Captions, level: float, band: str) -> About:
    """Of an estimator whose regressions have no horizons."""
    record = stored.record
    response = record.specification.get("response")
    if response is None:
        title = "Coefficients of the quantile VAR"
        entries = "Entries are the coefficients in each variable's τ-quantile."
    else:
        title = f"Predicting the quantiles of {record.label(str(response))}"
        regressions = "one at a time" if record.specification.get("separately") else "together"
        entries = (
            f"Entries are the slopes of the τ-quantile of {with_unit(record, str(response))} "
            f"on the predictors one {record.period} earlier, which enter {regressions}."
        )
    interval = _interval(captions, level, band)
    method = [*_of_posterior(record), *method_sentences(stored)]
    return About(title, entries, interval, captions.std_errors, method, record.labels)


def about_forecasts(predictions: Predictions, title: str, level: float, options: TableOptions) -> About:
    record = with_labels(predictions.record, options)
    responses = _picked(predictions.responses, options)
    entries = f"Entries are forecasts of the τ-quantile of {_subject(record, responses)}."
    method = [f"{method_name(record)}.", *_of_posterior(record), *predictions.notes]
    interval = f"the quantile's {predictions.interval(level)}"
    return About(title, entries, interval, "", method, _with_units(record, responses), record.period)


def _shared_title(abouts: Sequence[About]) -> str:
    """Without the state that each result shows, if those differ."""
    titles = {about.title for about in abouts}
    if len(titles) > 1:
        titles = {title.rsplit(": ", 1)[0] for title in titles}
    return titles.pop() if len(titles) == 1 else "Estimates compared"


def about_several(abouts: Mapping[str, About]) -> About:
    """Of results in one table, by their names. What holds for all of them is said once."""
    first = next(iter(abouts.values()))
    names = {name: capitalised(name) for name in abouts}

    def for_each(words: Callable[[About], str]) -> str:
        if len(set(map(words, abouts.values()))) == 1:
            return words(first)
        return "; ".join(f"for {names[name]}, {words(about)}" for name, about in abouts.items())

    sentences = {name: [about.entries, *about.method] for name, about in abouts.items()}
    shared = [line for line in [first.entries, *first.method] if all(line in own for own in sentences.values())]
    method = [line for line in shared if line != first.entries]
    for name, own in sentences.items():
        particular = [line for line in own if line not in shared]
        if particular:
            method.append(f"{names[name]}: {' '.join(particular)}")
    entries = first.entries if first.entries in shared else ""
    labels = ChainMap(names, *(dict(about.labels) for about in abouts.values()))
    return first._replace(
        title=_shared_title(list(abouts.values())),
        entries=entries,
        interval=for_each(lambda own: own.interval),
        std_error=for_each(lambda own: own.std_error),
        method=method,
        labels=labels,
    )
