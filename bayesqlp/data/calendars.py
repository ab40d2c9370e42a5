"""The regular calendar that a series' dates lie on."""

import numpy as np
import pandas as pd

from bayesqlp.data.dates import SATURDAY, label
from bayesqlp.errors import DataError

# Exchanges have closed for up to two weeks; a longer silence in daily data is a hole, not a holiday.
_LONGEST_CLOSURE = pd.Timedelta(days=14)
_DAYS_PER_MONTH = 30.44
_FEWEST_EVENTS = 8


def calendar(dates: pd.DatetimeIndex) -> tuple[pd.Index, pd.Index]:
    """Sorted, distinct dates as labels at their own frequency, and every label from the first to the last."""
    if len(dates) < 2:
        return dates, dates
    usual_step = steps_between(dates).median()
    if usual_step < pd.Timedelta(hours=20):
        return dates, dates
    if usual_step < pd.Timedelta(days=5):
        return _daily_calendar(dates)
    if usual_step < pd.Timedelta(days=25):
        return _weekly_calendar(dates, usual_step)
    return _period_calendar(dates, usual_step)


def _keep_their_day(dates: pd.DatetimeIndex) -> bool:
    """Whether most lie near one day of the month, as its first or last trading days do."""
    angles = 2 * np.pi * (dates.day - 1) / dates.days_in_month
    return bool(np.abs(np.mean(np.exp(1j * angles.to_numpy()))) > 0.93)


def are_events(dates: pd.DatetimeIndex) -> bool:
    """Whether sorted dates come at irregular steps of over a week, as meetings do, and not once in each period."""
    days = dates.normalize().unique()
    if len(days) < _FEWEST_EVENTS:
        return False
    steps = steps_between(days).days.to_numpy()
    usual = np.median(steps)
    irregular_share = np.mean(np.abs(steps - usual) > 0.15 * usual)
    if usual <= 8 or irregular_share < 0.2 or _keep_their_day(days):
        return False
    for frequency in ("M", "Q", "Y"):
        periods = days.to_period(frequency)
        if periods.is_unique and len(periods) > 0.9 * ((periods[-1] - periods[0]).n + 1):
            return False
    return True


def steps_between(dates: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """The time from each date to the next."""
    return dates[1:] - dates[:-1]


def _daily_calendar(dates: pd.DatetimeIndex) -> tuple[pd.Index, pd.Index]:
    days = dates.normalize()
    if (days.month == 1).all() and days.day.max() <= 12 and days.year.nunique() > 2:
        raise DataError("All dates lie in the first 12 days of January, so day and month seem to be swapped.")
    return days, _open_days(days.unique())


def _open_days(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The days on which the series should have a value."""
    weekend_share = np.mean(days.day_of_week >= SATURDAY)
    if weekend_share > 0.2:  # a series that runs through weekends has no holidays
        return pd.date_range(days[0], days[-1], freq="D")
    before_holes = np.flatnonzero(steps_between(days) > _LONGEST_CLOSURE)
    holes = [pd.bdate_range(days[row], days[row + 1]) for row in before_holes]
    if not holes:
        return days
    return pd.DatetimeIndex(days.append(holes).unique().sort_values())


def _weekly_calendar(dates: pd.DatetimeIndex, usual_step: pd.Timedelta) -> tuple[pd.Index, pd.Index]:
    # Weeks centred on the usual weekday, so that a release moved by a holiday stays in its week.
    usual_weekday = np.bincount(dates.day_of_week).argmax()
    days_to_usual = (usual_weekday - dates.day_of_week + 3) % 7 - 3  # from -3 to 3
    weeks = dates.normalize() + pd.to_timedelta(days_to_usual, unit="D")
    weeks_apart = _spacing(weeks, usual_step, days_per_period=7)
    return weeks, pd.date_range(weeks[0], weeks[-1], freq=f"{7 * weeks_apart}D")


def _period_calendar(dates: pd.DatetimeIndex, usual_step: pd.Timedelta) -> tuple[pd.Index, pd.Index]:
    """Years, quarters or months: the longest of them that divides the usual step."""
    months_apart = round(usual_step.days / _DAYS_PER_MONTH)
    months_per_period = {"Y": 12, "Q": 3, "M": 1}
    frequency = next(code for code, months in months_per_period.items() if months_apart % months == 0)
    periods = dates.to_period(frequency)
    every_period = pd.period_range(periods[0], periods[-1])
    periods_apart = _spacing(dates, usual_step, days_per_period=_DAYS_PER_MONTH * months_per_period[frequency])
    return periods, every_period[::periods_apart]


def _spacing(dates: pd.DatetimeIndex, usual_step: pd.Timedelta, days_per_period: float) -> int:
    """Periods from one observation to the next, for fortnightly, half-yearly and similar series."""
    spacing = max(1, round(usual_step.days / days_per_period))
    periods_apart = np.round(steps_between(dates).days / days_per_period)
    irregular = np.flatnonzero(periods_apart % spacing)
    if len(irregular):
        row = int(irregular[0])
        raise DataError(
            f"The dates are irregular: most are {usual_step.days} days apart, but {label(dates[row + 1])} follows "
            f"{label(dates[row])}. Bring the data to one frequency, or drop the dates to use the rows in order."
        )
    return spacing


def continued(labels: pd.Index, count: int) -> pd.Index:
    """A calendar with ``count`` more periods. One without weekends goes on by weekdays, and knows no holidays."""
    if not isinstance(labels, pd.DatetimeIndex):
        step = labels[-1] - labels[-2]
    elif steps_between(labels).median().days == 1 and (labels.day_of_week < SATURDAY).all():
        step = pd.offsets.BusinessDay()
    else:
        step = steps_between(labels).median()
    return labels.append(pd.Index([labels[-1] + number * step for number in range(1, count + 1)], labels.dtype))
