"""The uneven steps of ordinary calendars, which count as one step each.

Business days skip weekends and holidays, opening hours skip the night, composites of
several days start again at the new year, and some records omit the 29th of February.
"""

import numpy as np

from ..._utils.typing import Array

DAY = 86400.0
# Easter makes the longest pause between business days. The hour is for summer time.
_LONGEST_PAUSE = 5 * DAY + 3600
_SHORTEST_COMPOSITE = 4 * DAY


def calendar_steps(seconds: Array, fitted_step: float | None) -> Array:
    """Return the steps between dates, with those of a calendar set to the usual one.

    Parameters
    ----------
    seconds : (n,) the dates, in seconds since 1970
    fitted_step : the step of the training data, if it is known

    Returns
    -------
    steps : (n - 1,) in seconds
    """
    steps = np.diff(seconds)
    if not (steps > 0).any() or not np.isfinite(seconds).all():
        return steps
    usual = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    has_weekends_off = _has_weekends_off(seconds)
    longest_pause = _LONGEST_PAUSE if has_weekends_off else DAY
    is_pause = (steps > 0) & (steps <= longest_pause)

    if usual < DAY / 2:
        return np.where(is_pause & _is_night(seconds, usual), usual, steps)
    # A record of every third or fourth day can also miss the weekends by chance.
    is_one_weekend = len(steps) == 1 and usual < 3.5 * DAY
    is_daily = usual < 1.5 * DAY or (is_one_weekend and (fitted_step or 0) < 1.5 * DAY)
    if has_weekends_off and is_daily:
        return np.where(is_pause, DAY, steps)

    dates = seconds.astype("datetime64[s]")
    usual = fitted_step or usual
    if usual >= _SHORTEST_COMPOSITE:
        crosses_new_year = np.diff(dates.astype("datetime64[Y]")).astype(int) == 1
        return np.where(crosses_new_year & (steps < usual), usual, steps)
    return np.where(_skips_leap_day(dates), DAY, steps)


def _has_weekends_off(seconds: Array) -> bool:
    """Tell whether the dates pass a weekend, and none of them is on one."""
    # East of Greenwich, a local midnight falls on the day before.
    for zone in (0.0, DAY / 2):
        # The first day of 1970 was a Thursday, three days into its week.
        week, weekday = np.divmod((seconds + zone) // DAY + 3, 7)
        if (weekday < 5).all() and np.ptp(week) > 0:
            return True
    return False


def _is_night(seconds: Array, usual: float) -> Array:
    """Mark the steps from a closing hour to an opening hour that the days share."""
    time_of_day = seconds % DAY
    closing = time_of_day.max()
    opening = time_of_day.min()
    is_night = (time_of_day[:-1] == closing) & (time_of_day[1:] == opening)
    is_closed_at_night = opening + DAY - closing > 1.5 * usual
    return np.asarray(is_night & is_closed_at_night)


def _skips_leap_day(dates: Array) -> Array:
    """Mark the steps from the 28th of February to the 1st of March of a leap year."""
    day_of_year = (
        dates.astype("datetime64[D]") - dates.astype("datetime64[Y]")
    ).astype(int)
    is_new_month = np.diff(dates.astype("datetime64[M]")).astype(int) == 1
    return np.asarray((day_of_year[:-1] == 58) & (day_of_year[1:] == 60) & is_new_month)
