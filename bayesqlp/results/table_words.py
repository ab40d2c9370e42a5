"""The titles and notes of the tables of responses, of slopes and of forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from bayesqlp._words import enumerated
from bayesqlp.results.captions import Captions, Shock, selected_title, shock_phrase, state_titles
from bayesqlp.results.notes import method_name, method_sentences, with_unit
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.record import SHOWS_SMOOTH_PATH, Record
from bayesqlp.results.smoothing import smoothing_sentences
from bayesqlp.results.stored import Stored
from bayesqlp.results.tabulation import About, TableOptions, with_labels


def _interval(captions: Captions, level: float, band: str) -> str:
    pointwise = "pointwise " if band == "pointwise" else ""
    return f"the {pointwise}{replace(captions, noun='interval' if pointwise else 'band').band(level, band)}"


def _with_units(record: Record, responses: list[str]) -> dict[str, str]:
    """The labels, in which a response's heads its panel."""
    return record.labels | {name: with_unit(record, name) for name in responses}


def _of_posterior(record: Record) -> list[str]:
    if record.options.get(SHOWS_SMOOTH_PATH):
        return ["Estimates are posterior means under the full penalty."]
    return ["Estimates are posterior means."] if record.is_sampled else []


def about_responses(stored: Stored, captions: Captions, level: float, band: str, shock: Shock | None = None) -> About:
    """``shock`` is for a model that has none of its own."""
    record = stored.record
    responses = stored.responses
    name, size = shock or (stored.shock, stored.shock_size)
    subject = with_unit(record, responses[0]) if len(responses) == 1 else "each variable"
    kind = "unconditional" if record.estimator == "GQLP" else "conditional"
    entries = f"Entries are the response of the {kind} τ-quantile of {subject} to {shock_phrase(record, name, size)}."
    if "kind" in record.specification:  # an SVAR has several kinds of response
        entries += f" They are {captions.line.rpartition(',')[0]}."
    names = enumerated([record.label(each) for each in responses]) if len(responses) <= 2 else "each variable"
    title = f"Quantile responses of {names} to {record.label(name)}"
    if selected_title(stored) is not None:
        title += f": {selected_title(stored)}"
    method = [*_of_posterior(record), *method_sentences(stored), *smoothing_sentences(stored)]
    labels = _with_units(record, responses) | (state_titles(stored) if stored.states else {})
    return About(title, entries, _interval(captions, level, band), captions.std_errors, method, labels, record.period)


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
    responses = list(predictions.responses)
    subject = with_unit(record, responses[0]) if len(responses) == 1 else "each variable"
    entries = f"Entries are forecasts of the τ-quantile of {subject}."
    method = [f"{method_name(record)}.", *_of_posterior(record), *predictions.notes]
    interval = f"the quantile's {predictions.interval(level)}"
    return About(title, entries, interval, "", method, _with_units(record, responses), record.period)


def about_several(abouts: Mapping[str, About]) -> About:
    """Of results in one table, by their names. What holds for all of them is said once."""
    first = next(iter(abouts.values()))
    names = {name: name[:1].upper() + name[1:] for name in abouts}

    def for_each(words: Callable[[About], str]) -> str:
        if len(set(map(words, abouts.values()))) == 1:
            return words(first)
        return "; ".join(f"for {names[name]}, {words(about)}" for name, about in abouts.items())

    sentences = {name: [about.entries, *about.method] for name, about in abouts.items()}
    shared = [line for line in sentences[next(iter(abouts))] if all(line in own for own in sentences.values())]
    method = [line for line in shared if line != first.entries]
    for name, own in sentences.items():
        particular = [line for line in own if line not in shared]
        if particular:
            method.append(f"{names[name]}: {' '.join(particular)}")
    entries = first.entries if first.entries in shared else ""
    return first._replace(
        entries=entries,
        interval=for_each(lambda own: own.interval),
        std_error=for_each(lambda own: own.std_error),
        method=method,
        labels={**first.labels, **names},
    )
