"""Study files, which name the data, the model and the options of a run."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import shipped
from bayesqlp._types import Colours
from bayesqlp.data.panel import dates_of
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.methods import FITS, chosen_methods
from bayesqlp.estimators.common.specification import option_fields
from bayesqlp.estimators.registry import REGISTRY, Registration, registrations
from bayesqlp.plots.colours import checked_colours
from bayesqlp.results.exporting import FORMATS
from bayesqlp.results.levels import checked_levels
from bayesqlp.results.placebo import Placebo
from bayesqlp.results.rolling import Rolling
from bayesqlp.study import paper_table
from bayesqlp.study.sources import DATA_KEYS, assemble
from bayesqlp.study.toml_file import Layout, TomlFile, locate, read_toml

_TEXTS = ("title", "description", "estimator")
_OF_THE_POSTERIOR = ("priors", "calibration")  # the entries of [sample] that change what is sampled
_OF_THE_REPORT = ("level", "band", "mean", "overlay", "colors", "export")
_INNER_LEVEL = 0.68  # of the main figure, unless the study lists its levels
_OF_ONE_RUN = ("seed", "n_jobs", "progress")


def _request_tables() -> list[str]:
    """The optional tables that any estimator takes."""
    return ["rolling", *dict.fromkeys(table for registration in REGISTRY for table in registration.requests)]


def _layout() -> Layout:
    unchecked = ("transform", "labels", "units", "model", "fit", "sample", "placebo", "table", *_request_tables())
    return {"data": DATA_KEYS, **dict.fromkeys(unchecked), "report": _OF_THE_REPORT}


def registration_of(file: TomlFile) -> Registration:
    known = registrations()
    return known[_options.choice("estimator", file.texts.get("estimator", "QLP"), known)]


def _check_rolling(model: Estimator, table: Mapping[str, object]) -> None:
    last_horizon = getattr(model, "horizon", None)
    _options.check_table("rolling", table, type(model).rolling, *([] if last_horizon is None else ["horizon"]))
    periods = len(dates_of(model.problem.inputs.frame))
    if _options.integer("window", table["window"]) > periods:
        raise SpecificationError(f"window in [rolling] is longer than the data, which have {periods} periods.")
    if last_horizon is not None and _options.integer("horizon", table.get("horizon", 0)) > last_horizon:
        raise SpecificationError(f"horizon in [rolling] must be at most the model's, {last_horizon}.")


def build_model(file: TomlFile, data: pd.DataFrame) -> Estimator:
    estimator = registration_of(file).model
    arguments = file.tables["model"]
    fields = option_fields(estimator)
    if "unit" in arguments and "unit" not in [field.name for field in fields]:
        raise SpecificationError('unit belongs to a panel. Set estimator = "PanelQLP".')
    _options.known_keys("entry in [model]", arguments, [field.name for field in fields])
    required = [field.name for field in fields if field.default is MISSING and field.default_factory is MISSING]
    missing = [name for name in required if name not in arguments]
    if missing:
        raise SpecificationError(f"[model] lacks {' and '.join(missing)}.")
    return _options.call(estimator, arguments, data)


@dataclass(frozen=True)
class ReportOptions:
    levels: list[float]  # the widest first
    band: str
    mean: bool
    overlay: bool
    colors: Colours
    exports: list[str]

    @property
    def level(self) -> float:
        """That of all tables, and of all figures but the main one."""
        return self.levels[0]


@dataclass(frozen=True)
class Study:
    file: TomlFile

    @classmethod
    def open(cls, name: str) -> "Study":
        file = read_toml(locate(name, shipped("models")), _TEXTS, _layout())
        for table in ("model", "fit", "sample", "table"):
            for entry in ("level", "band"):
                if entry in file.tables[table]:
                    raise SpecificationError(f"{entry} belongs under [report], not [{table}].")
        return cls(file)

    @property
    def title(self) -> str:
        return self.file.texts.get("title", self.file.path.stem)

    @property
    def requests(self) -> dict[str, Mapping[str, object]]:
        """The optional tables that the file has."""
        return {name: self.file.tables[name] for name in _request_tables() if name in self.file.given}

    def report_options(self) -> ReportOptions:
        table = self.file.tables["report"]
        level = table.get("level", 0.9)
        levels = checked_levels(level)
        overlay = _options.flag("overlay", table.get("overlay", False))
        if not isinstance(level, list) and levels[0] >= 0.8 and not overlay:
            levels.append(_INNER_LEVEL)
        return ReportOptions(
            levels=levels,
            band=_options.choice("band", table.get("band", "pointwise"), registration_of(self.file).comparison.bands),
            mean=_options.flag("mean", table.get("mean", False)),
            overlay=overlay,
            colors=checked_colours(table.get("colors")),
            exports=[_options.choice("export", kind, FORMATS) for kind in _options.listed(table.get("export", []))],
        )

    def table_options(self) -> dict[str, object]:
        """The entries of [table], with the level and the band of [report]."""
        report = self.report_options()
        return {"level": report.level, "band": report.band, **self.file.tables["table"]}

    def _fit_options(self) -> dict[str, object]:
        return {name: value for name, value in self.file.tables["fit"].items() if name not in _OF_ONE_RUN}

    def _posterior_options(self) -> dict[str, object]:
        return {name: value for name, value in self.file.tables["sample"].items() if name in _OF_THE_POSTERIOR}

    def rolling(self, model: Estimator, overrides: Mapping[str, object]) -> Rolling:
        """By default, of the posterior or the estimate that the report shows."""
        table = {name: value for name, value in self.file.tables["rolling"].items() if name != "horizon"}
        if table.get("method") == "frequentist":
            table.setdefault("fit", self._fit_options())
        elif isinstance(chains := table.get("sample", {}), Mapping):
            table["sample"] = {**self._posterior_options(), **chains}
        return _options.call(model.rolling, {"seed": self.file.tables["sample"].get("seed"), **table, **overrides})

    def placebo(self, model: Estimator, overrides: Mapping[str, object]) -> Placebo:
        """By default, of the bands that the report shows."""
        tables = self.file.tables
        of_report = {
            "seed": tables["sample"].get("seed"),
            "level": self.report_options().level,
            "fit": self._fit_options(),
            "sample": self._posterior_options(),
        }
        options = {**of_report, **tables["placebo"], **overrides}
        return _options.call(model.placebo, options)

    def data(self, override: Mapping[str, object] | None = None) -> tuple[pd.DataFrame, str]:
        """The study's data and where it came from; ``override`` replaces entries of [data]."""
        if self.file.texts.get("estimator") == "PanelQLP" and "unit" not in self.file.tables["model"]:
            raise SpecificationError("[model] lacks unit, the column that names the panel's units.")
        return assemble(self.file.tables, self.file.path.parent, override or {})

    def newer_data(self, override: Mapping[str, object], end: str | None) -> tuple[pd.DataFrame, str]:
        """As `data`, but up to another ``end``, or to that of the sources."""
        tables = {**self.file.tables, "data": {**self.file.tables["data"], "end": end}}
        return assemble(tables, self.file.path.parent, override)

    def check_recalibration(self) -> None:
        if not self.file.tables["monitor"].get("recalibrate"):
            return
        backtest = self.file.tables["backtest"]
        if backtest.get("method") != "posterior" or "horizon" in backtest:
            raise SpecificationError(
                "recalibrate in [monitor] learns from the errors of the posterior. Add a table [backtest] with "
                'method = "posterior", and no horizon of its own.'
            )

    def model(self, data: pd.DataFrame) -> Estimator:
        """It finds mistakes in the tables that are used last too, before any time is spent on sampling."""
        model = build_model(self.file, data)
        self.report_options()
        _options.check_table("fit", self.file.tables["fit"], type(model).fit)
        _options.check_table("sample", self.file.tables["sample"], type(model).sample)
        _options.check_table("placebo", self.file.tables["placebo"], type(model).placebo)
        paper_table.check_entries(model, self.file.tables["table"])
        chosen_methods(self.file.tables["placebo"].get("methods", "posterior"), ["posterior", *FITS, "test"])
        checks = {"rolling": _check_rolling, **registration_of(self.file).requests}
        for name, table in self.requests.items():
            if name not in checks:
                raise SpecificationError(f"[{name}] does not apply to {type(model).__name__}.")
            checks[name](model, table)
        self.check_recalibration()
        return model
