"""A sensor's daily and weekly rhythm, as means by time of day and hour of the week."""

from sapwood.jit import step
from sapwood.sensors.record import DAY_BINS, WEEK_BINS, Sensor

DAY_SECONDS = 86_400
BIN_SECONDS = DAY_SECONDS // DAY_BINS
DAY_RATE = 0.2  # how much of a bin one day replaces
WEEK_RATE = 0.4


@step
def bins(ts: int) -> tuple[int, float, int]:
    """The bin of the day, the position in it from -0.5 to 0.5, and the hour of the week."""
    seconds = ts // 1_000_000
    of_day = seconds % DAY_SECONDS
    return (
        of_day // BIN_SECONDS,
        of_day % BIN_SECONDS / BIN_SECONDS - 0.5,
        seconds // 3600 % WEEK_BINS,
    )


@step
def knows(sensor: Sensor, day_bin: int) -> bool:
    return bool(sensor.lived > DAY_SECONDS and sensor.day[day_bin, 1] > 0)


@step
def daily(sensor: Sensor, day_bin: int, position: float) -> float:
    beside = (day_bin + (1 if position > 0 else DAY_BINS - 1)) % DAY_BINS
    share = abs(position) if sensor.day[beside, 1] > 0 else 0.0
    return float(sensor.day[day_bin, 0] * (1 - share) + sensor.day[beside, 0] * share)


@step
def learn_day(sensor: Sensor, day_bin: int, value: float, reach: float) -> None:
    """Move a bin towards `value`, by no more than `reach`: a fault must not echo tomorrow."""
    sensor.day[day_bin, 1] += 1
    rate = max(1 / sensor.day[day_bin, 1], DAY_RATE * min(1.0, sensor.period / BIN_SECONDS))
    sensor.day[day_bin, 0] += rate * min(max(value - sensor.day[day_bin, 0], -reach), reach)


@step
def learn_week(sensor: Sensor, hour: int, residual: float, reach: float) -> None:
    rate = WEEK_RATE * min(1.0, sensor.period / 3600)
    sensor.week[hour] += rate * min(max(residual, -reach), reach)
