"""Prepare other events for scoring by a fit, so that they mean what the training events meant."""

import copy
from dataclasses import replace

import numpy as np

from gbmep._data.clock import Clock
from gbmep._data.closures import Closures
from gbmep._data.events import Events
from gbmep._data.labels import locate
from gbmep._errors import InputError, some, warn
from gbmep._estimation.shared import NOT_OBSERVED
from gbmep._formula.terms import Season
from gbmep._multiplier import season as seasons


def with_later_closures(data: Events, training: Events) -> Events:
    """`data`, unavailable too whenever the fit was told so for after its own window."""
    closures, clock = training._closures, training._clock
    present = np.append(locate(data._network.labels, training._network.labels) >= 0, True)
    later = (closures.periods[:, 1] > training._window[1]) & present[closures.node]
    if closures is data._closures or not later.any() or clock.dated != data._clock.dated:
        return data
    periods = np.maximum(closures.periods[later], training._window[1])
    carried = Closures(closures.node[later], periods, closures.blocks[later])
    return data.with_unavailable(carried.frame(training._network.labels, clock))


def in_zone_of(clock: Clock, other: Clock) -> Clock:
    """The same elapsed times, told in the other clock's time zone if both have one."""
    if clock.dated and other.dated and clock.origin.tz and other.origin.tz:
        return replace(clock, origin=clock.origin.tz_convert(other.origin.tz))
    return clock


def season_clock(given: Clock, training: Events, quiet: bool = False) -> Clock:
    """Which clock, the fit's or that `given`, has the season's hours. A doubt gives a warning."""
    fitted = training._clock
    own, other = (clock.origin.tz if clock.dated else None for clock in (fitted, given))
    if not own or not other or own.utcoffset(None) is None:  # a zone, not a fixed offset
        return fitted
    if all(time.tz_convert(other).utcoffset() == time.utcoffset() for time in training.window):
        return given  # it agrees with the fit's offset, and knows of the changes since
    # Against a zone that disagrees, the fit was not in local time. Two offsets may both be.
    chosen = fitted if other.utcoffset(None) is None else given
    if not quiet:
        warn(
            f"The season was fitted on the clock {own}, but these events are on {other}. Its hours "
            f"are taken to be those of {chosen.origin.tz}; to be sure of local time, read the "
            "training events and these with the same tz=."
        )
    return chosen


def on_the_fitted_clock(
    data: Events, training: Events, season: Season, status: list[str]
) -> Events:
    """`data` with the season's hours meaning what they did in training, or else a warning."""
    fitted, given = training._clock, data._clock
    if fitted.dated != given.dated:
        want = "datetimes" if fitted.dated else "numbers"
        raise InputError(f"The season was fitted on times that are {want}: give {want} here too.")
    data = copy.copy(data)
    data._clock = in_zone_of(given, season_clock(given, training))
    levels = np.unique(seasons.levels(season, data._clock, data._span)[1])
    names = seasons.level_names(season)
    if unseen := [names[level] for level in levels if status[level] == NOT_OBSERVED]:
        warn(
            f"The fit never observed {some(unseen, 2)}, so when open they are scored at a rate "
            "ratio of 1. Train for longer, or use season(period='day')."
        )
    return data
