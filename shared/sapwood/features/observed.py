"""What the feature kernel says of a batch of readings."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Rows
from sapwood.lanes import WIDTH
from sapwood.messages.wording import number, with_unit
from sapwood.records import F4, F8, I8, U1, layout
from sapwood.sensors.record import MOST_POINTS
from sapwood.sensors.resolved import Resolved

LARGEST_VALUE = 1e30  # beyond this a value is an anomaly and teaches nothing
APART = WIDTH  # the driver of a reading that has left its partners
STEP = 1  # the lane of the step, in every feature set
UNITS, SPREAD = range(2)  # of `Observed.excursions`


@dataclass(slots=True)
class Detail:
    """What is known of one reading, beside its features, and the words that reasons use for it."""

    value: F8
    low: F8  # the values that the features of a single reading would let pass
    high: F8
    origin: F8
    previous: F8  # the value before, as it was reported
    lowest: F8  # the range of its recent readings ...
    highest: F8
    plain: F8  # ... and for a plain excursion the widths that it lies outside that; else 0
    level: F8  # what is judged: the value, or a meter's rise in one period; NaN in the warm-up
    level_before: F8  # at the reading before, or before a `record_step`
    mean: F8  # of its latest 16 or so
    number: I8  # the sensor's count of readings, this one included
    home: F8  # the usual value at this time ...
    scatter: F4  # ... and the usual distance from it
    observed: F4  # the signal that drives a near miss ...
    usual: F4  # ... its centre ...
    spread: F4  # ... and its usual distance from that
    limit: F4  # ... its limit on this side ...
    common: F4  # ... and how far it has gone at least three times
    step_limit: F4  # the same two of the step
    step_common: F4
    sharp: F4  # the largest share of a sudden signal's limit
    usual_step: F4
    gap: F4  # seconds since the sensor's previous reading
    wait: F4  # seconds of silence that were allowed before this reading
    next_wait: F4  # and after it
    period: F4
    cycle_length: F4  # readings
    time_of_day: F4  # in half hours, by the local clock
    run: F4  # readings without a change
    resolution: F4
    turn: F4  # an angle's full circle, or 0
    rest: F8  # the level at which a sensor idles, if it does
    past_values: F4  # beyond all its values, as a share of their range
    past_steps: F4  # a lasting step over the largest before
    record: F4  # above 1 if either is far enough to alert ...
    is_well_beyond: U1  # ... and it is no slight one, nor a creep
    record_step: F4  # that step, or 0 for a value ...
    record_before: F4  # ... and the record that it broke, which for a value is from `origin`
    settled_reach: F4  # if it has crept there: from that record to the middle of its range
    odd_shape: F4  # above 1 if a smooth sensor has a shape that is past its margin
    habit: F4  # above 1 if this is unlike such a sensor's other runs ...
    habit_amount: F4  # ... by this height or length ...
    habit_record: F4  # ... where they reached this ...
    broken_habit: U1  # ... in one of the ways that `habits` numbers
    runs: F4  # If this reading is in a run like the sensor's others: their count, ...
    run_height: F4  # ... and how far, with its sign, and how long they may go
    run_length: F4
    is_running: U1
    is_resting: U1  # It is mostly idle, and is so now.
    driver: U1
    family: U1  # of the driver, as are the next
    is_rhythmic: U1
    is_frozen: U1
    has_usual: U1  # its row of `Observed.usual` is filled in
    is_near: U1
    cell: U1
    is_meter: U1
    mature: U1
    is_wrong: U1  # the clock
    is_copy: U1  # of a reading that the sensor has had
    skips_forest: (
        U1  # for the forest to judge: it is a pause, or came out of turn inside its limits
    )
    joins: U1  # for a reading that was set aside: it lies next to a fault that is known
    course_level: F8  # from which its sensor's course leads on; NaN if none is known
    course: Annotated[Rows, "<f4", WIDTH]  # as `features.course` lays it out
    nearest: Annotated[Rows, "<f4", MOST_POINTS]  # If a shape drives it: the nearest, from `origin`
    shape_distance: F4
    shape_points: U1  # or 0
    shape_readings: U1  # in each point
    shape_lag: U1  # readings since the last point
    unit: str = ""

    @property
    def offset(self) -> float:
        return self.observed - self.usual

    @property
    def above_or_below(self) -> str:
        return "above" if self.offset > 0 else "below"

    @property
    def more_or_less(self) -> str:
        return "more" if self.offset > 0 else "less"

    @property
    def quantity(self) -> str:
        return "rate" if self.is_meter else "level"

    @property
    def change(self) -> str:
        moved = self.turned(self.value - self.previous)
        return f"{'Rose' if moved >= 0 else 'Fell'} by {self.amount(moved)}"

    @property
    def read(self) -> str:
        return f"Read {self.reading(self.value)}"

    @property
    def is_expected(self) -> bool:
        return self.low <= self.level <= self.high

    @property
    def usual_level(self) -> float:
        """The middle of the plot's band, where that is known."""
        return self.level - self.offset if math.isnan(self.home) else self.home

    @property
    def has_shape(self) -> bool:
        """An empty place in its memory is flat, so a flat one may be no shape that it has had."""
        return self.shape_points > 0 and len(set(self.nearest[: self.shape_points])) > 1

    def nearest_shape(self, ts: int) -> list[tuple[int, float]]:
        """Its points, at the times of the window that ends with or just before this reading."""
        origin = self.origin + (self.value - self.level if self.turn else 0)
        middle = self.shape_lag + (self.shape_readings - 1) / 2
        ago = (
            (self.shape_points - 1 - at) * self.shape_readings + middle
            for at in range(self.shape_points)
        )
        return [
            (ts - round(readings * self.period * 1e6), float(f"{origin + float(level):.12g}"))
            for readings, level in zip(ago, self.nearest, strict=False)
        ]

    def runs_away(self, offset: float, reach: float) -> bool:
        """Whether many steps have led one way, and further out of a range. The level is `offset`
        from that range's middle."""
        lead = (self.level - self.mean) * math.copysign(1, offset)
        step = max(self.usual_step, abs(self.level - self.level_before))
        is_far = 0 < 2 * reach < abs(offset) < LARGEST_VALUE
        return is_far and lead > 4 * step and not self.is_meter

    def turned(self, moved: float) -> float:
        """An angle moves the short way round."""
        return (moved + self.turn / 2) % self.turn - self.turn / 2 if self.turn else moved

    def measured(self, text: str) -> str:
        return with_unit(text, self.unit)

    def reading(self, value: float) -> str:
        fineness = max(abs(self.offset), self.resolution)
        return self.measured(number(value, fineness, self.resolution, True))

    def shown(self, level: float) -> str:
        """In the sensor's own digits, and enough of them to tell the reading from the usual."""
        level = level % self.turn - self.turn * (self.value < 0) if self.turn else level
        level += self.turn * (level < -self.turn / 2)
        fineness = min(abs(self.offset), abs(self.level - level) or math.inf)
        # An average may lie between two of its digits, and must not round to the reading.
        is_between = 0.01 < abs(self.level - level) / (self.resolution or math.inf) < 0.51
        return self.measured(number(level, fineness, 0 if is_between else self.resolution))

    def amount(self, size: float) -> str:
        """A distance, which as an average may be finer than the sensor's digits."""
        step = self.resolution / 10 ** (1 + 2 * (abs(size) < self.resolution))
        return self.measured(number(abs(self.turned(size)), 0, step))

    def strays_from(self, course: str) -> str:
        return (
            f"The {self.quantity} strays {self.more_or_less} from its {course}: by "
            f"{self.amount(self.observed)} on average, against the usual {self.amount(self.usual)}"
        )

    def frozen(self, readings: float) -> str:
        at = self.reading(self.value)
        what = "Its rate has been frozen" if self.is_meter else f"Frozen at {at}"
        return f"{what} for {readings:.0f} readings"

    def calmer(self, what: str) -> str:
        now, usual = (
            self.amount(math.exp(min(-each, 700))) for each in (self.observed, self.usual)
        )
        return (
            f"The signal has become {'calmer' if self.offset > 0 else 'livelier'}: its average "
            f"{what} is about {now}, against the usual {usual}"
        )


DETAIL = layout(Detail)


class Observed(NamedTuple):
    """A row for each of `readings`. `details` and `related` have the types DETAIL and RELATED.

    Every row has its signals' shares of their limits, of which `strengths` is the largest.
    Only near misses have the other features, a row of `usual`, and `excursions`: each signal's
    distance from its centre, and its spread. `signals` has each signal's own value, where `level`
    is finite. `traces` is empty, or has each reading's SCRATCH.
    """

    readings: Resolved
    features: Rows
    strengths: Rows
    outcomes: Array
    details: Array
    related: Array
    signals: Rows
    excursions: Rows
    usual: Array
    traces: Array

    def detail(self, row: int) -> Detail:
        return Detail(*self.details[row].item())
