"""Prepare other events for scoring by a fit, so that they mean what the training events meant."""

import copy
from dataclasses import replace

import numpy as np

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


def on_the_fitted_clock(
    data: Events, training: Events, season: Season, status: list[str]
) -> Events:
    """`data` with the season's hours meaning what they did in training, or else a warning."""
    fitted, given = training._clock, data._clock
    if fitted.dated != given.dated:
        want = "datetimes" if fitted.dated else "numbers"
        raise InputError(f"The season was fitted on times that are {want}: give {want} here too.")
    if fitted.dated and fitted.origin.tz and given.origin.tz:
        moved = given.origin.tz_convert(fitted.origin.tz)
        if fitted.origin.tz.utcoffset(None) is None:  # a zone, as opposed to a fixed offset
            data = copy.copy(data)
            data._clock = replace(given, origin=moved)
        elif moved.utcoffset() != given.origin.utcoffset():
            warn(
                f"The season was fitted on the clock {fitted.origin.tz}, but these events are on "
                f"{given.origin.tz}. Unless both are local time, read them with the same tz=."
            )
    levels = np.unique(seasons.levels(season, data._clock, data._span)[1])
    names = seasons.level_names(season)
    if unseen := [names[level] for level in levels if status[level] == NOT_OBSERVED]:
        warn(
            f"The fit never observed {some(unseen, 2)}, so when open they are scored at a rate "
            "ratio of 1. Train for longer, or use season(period='day')."
        )
    return data
