"""One file's starts, ends and durations, from whichever columns hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from gbmep._data.clock import SECONDS
from gbmep._data.report import DataReport
from gbmep._errors import InputError, plural, warn
from gbmep._io.cells import Cells
from gbmep._io.counts import Scale, find_scale
from gbmep._io.durations import parse_durations, typical, unit_by_agreement, unit_by_size
from gbmep._io.layout import Layout
from gbmep._io.options import TimeOptions
from gbmep._io.stamps import DAY, HAS_DATE, SECOND, Stamps, join_date, parse_stamps
from gbmep._io.words import PLACE, senses
from gbmep._typing import Floats

_NUMERIC = r"^[-+\x{2212}]?([\d,' \x{a0}\x{202f}]*\.?\d*([eE][-+]?\d+)?|\d{1,3}(\.\d{3})+(,\d+)?)$"
_OF_DAY = r"^\d\d?[:h]\d\d"
_COMPACT = r"^((?:19|20)\d\d[01]\d[0-3]\d)T?([0-2]\d)([0-5]\d)"


@dataclass
class Times:
    """A file's times, before the order of its dates and its time zone are settled.

    Attributes:
        stamps: By side, if the times are dates.
        numbers: By side and in the user's unit, if they are plain numbers.
        duration: Seconds, if there are dates and a column of durations that can be trusted.
        example: A start as it is written.
    """

    stamps: dict[str, Stamps]
    numbers: dict[str, Floats]
    duration: Floats | None
    example: str

    @property
    def order_matters(self) -> bool:
        return any(stamps.swapped is not None for stamps in self.stamps.values())

    def reading(self, dayfirst: bool) -> "Times":
        return replace(self, stamps={k: v.reading(dayfirst) for k, v in self.stamps.items()})

    def elapsed(self) -> Floats:
        """Seconds from each start to its end; empty if the file gives no ends."""
        if "end" not in self.stamps:
            return np.empty(0)
        return (self.stamps["end"].instants() - self.stamps["start"].instants()) / SECOND


class TimeReader:
    """Reads the time columns of one file."""

    def __init__(self, name: str, layout: Layout, options: TimeOptions, report: DataReport) -> None:
        self._name, self._layout, self._options, self._report = name, layout, options, report

    def read(self, columns: Mapping[str, Cells]) -> Times:
        cells = {side: found for side in PLACE if (found := self._side(columns, side)) is not None}
        example = cells["start"].first(cells["start"].present())
        duration, unit = None, None
        if "duration" in columns:
            duration, unit = parse_durations(columns["duration"])
            unit = unit or self._options.duration_unit or self._layout.units["duration"]
        if cells["start"].share(_NUMERIC) > 0.5:
            numbers = {side: column.numbers(thousands=",") for side, column in cells.items()}
            self._count_unread(cells, {side: np.isnan(numbers[side]) for side in cells})
            scale = self._scale(numbers, duration)
            if scale.epoch is None:
                if "end" not in numbers and duration is not None:
                    factor = SECONDS[unit or scale.unit] / SECONDS[scale.unit]
                    numbers["end"] = numbers["start"] + duration * factor
                factor = SECONDS[scale.unit] / SECONDS[self._options.unit]
                return Times({}, {k: v * factor for k, v in numbers.items()}, None, example)
            stamps = {side: scale.stamps(values) for side, values in numbers.items()}
        else:
            stamps = self._stamps(cells, columns)
        times = Times(stamps, {}, None, example)
        if duration is not None and (unit := self._duration_unit(duration, unit, times)):
            times.duration = duration * SECONDS[unit]
        return times

    def _role(self, side: str) -> str:
        return side if side in self._layout.positions else f"{side}_date"

    def _side(self, columns: Mapping[str, Cells], side: str) -> Cells | None:
        """One side's time as a single column."""
        clock, date = columns.get(side), columns.get(f"{side}_date")
        if clock is not None and clock.share(HAS_DATE) <= 0.5:
            if date is None:
                if clock.share(_OF_DAY) > 0.5:
                    return join_date(self._borrowed_date(columns, side), clock)
            elif clock.present().any() and clock.share(r"^\d{7}") <= 0.5:
                return join_date(date, _with_colons(clock))
            elif not clock.present().any():
                clock = None
        cells = clock or date
        if cells is not None and cells.share(_COMPACT + r"(\d\d)?($|[Z+-])") > 0.9:
            text = pc.replace_substring_regex(cells.values, _COMPACT + r"(\d\d)", r"\1 \2:\3:\4")
            return Cells(cells.codes, pc.replace_substring_regex(text, _COMPACT, r"\1 \2:\3"))
        return cells

    def _borrowed_date(self, columns: Mapping[str, Cells], side: str) -> Cells:
        date = columns.get("start_date") or (columns.get("start") if side == "end" else None)
        if date is None:
            raise InputError(
                f"{self._name}: {self._layout.title(side)} holds times of day with no date. "
                "Name the date's column with columns={'start_date': ...}."
            )
        return date

    def _stamps(self, cells: dict[str, Cells], columns: Mapping[str, Cells]) -> dict[str, Stamps]:
        stamps = {side: parse_stamps(column) for side, column in cells.items()}
        unread = {
            side: np.isnat(read.wall) & np.isnat(read.reading(dayfirst=False).wall)
            for side, read in stamps.items()
        }
        self._count_unread(cells, unread)
        if "end" in columns and "end_date" not in columns and columns["end"].share(_OF_DAY) > 0.5:
            stamps["end"] = self._past_midnight(stamps["start"], stamps["end"])
        for side in stamps:
            if self._layout.units[self._role(side)] == "utc":
                stamps[side] = stamps[side].in_utc()
        return stamps

    def _past_midnight(self, start: Stamps, end: Stamps) -> Stamps:
        """Ends that borrowed the start's date, moved on a day where they would come first."""
        early = (end.wall < start.wall) | (end.reading(False).wall < start.reading(False).wall)
        self._report._mend("end with no date: taken as the next day", int(early.sum()))
        swapped = None if end.swapped is None else end.swapped + early * DAY
        return Stamps(end.wall + early * DAY, end.offset, swapped)

    def _count_unread(self, cells: dict[str, Cells], missing: Mapping[str, np.ndarray]) -> None:
        for side, column in cells.items():
            present = column.present()
            unread = missing[side] & present
            if not (count := int(unread.sum())):
                continue
            message = (
                f"{self._name}: {self._layout.title(self._role(side))} cannot be read as a time in "
                f"{plural(count, 'row')}, such as {column.first(unread)!r} in data row "
                f"{unread.argmax() + 1:,}."
            )
            if 2 * count > present.sum():
                raise InputError(
                    f"{message} Write times like 2024-08-01 08:00, or name the right column "
                    f"with columns={{{side!r}: ...}}."
                )
            self._report._mend(f"unreadable {side} time: taken as missing", count)
            warn(f"{message} Those times are taken as missing; correct them to keep them.")

    def _scale(self, numbers: dict[str, Floats], duration: Floats | None) -> Scale:
        role = self._role("start")
        said = self._layout.units[role] if self._layout.units[role] in SECONDS else None
        length = np.nan
        if "end" in numbers:
            length = typical(numbers["end"] - numbers["start"])
        elif duration is not None:
            length = typical(duration)
        dated = "date" in senses(self._layout.title(role))
        scale = find_scale(numbers["start"], length, said, dated, self._options, self._name)
        self._report.notes.append(f"{self._name}: times read as {scale}")
        return scale

    def _duration_unit(self, duration: Floats, unit: str | None, times: Times) -> str | None:
        """The unit of the durations, or None if they are to be ignored."""
        title = self._layout.title("duration")
        if "end" in times.stamps:
            rows = slice(None, None, len(duration) // 10_000 + 1)
            sample = replace(times, stamps={side: s[rows] for side, s in times.stamps.items()})
            readings = (sample.reading(dayfirst).elapsed() for dayfirst in (True, False))
            agreed = [unit_by_agreement(duration[rows], gaps) for gaps in readings]
            found = unit if unit and unit in agreed else agreed[0] or agreed[1]
            if not found and not np.isnan(duration).all():
                self._report.notes.append(f"{self._name}: {title} ignored, as it fits no unit")
            return found
        if not unit:
            unit = unit_by_size(duration)
            message = f"{self._name}: {title} names no unit and was read in {unit}"
            self._report.notes.append(message)
            if unit != "s":
                warn(f"{message}, judging by its size. If that is wrong, pass duration_unit=.")
        return unit


def _with_colons(clock: Cells) -> Cells:
    """Times of day that are written as 8, 830 or 83000, as 08:30 and the like."""
    if clock.share(r"^\d{1,6}$") <= 0.5:
        return clock
    digits = pc.max(pc.utf8_length(clock.values)).as_py()
    padded = pc.utf8_rpad(pc.utf8_lpad(clock.values, digits + digits % 2, "0"), 6, "0")
    text = pc.replace_substring_regex(padded, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    return Cells(clock.codes, text)
