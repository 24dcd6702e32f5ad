"""The main constants of the decision, each with its source.

Those of a single signal or step stand in its own file, and a baseline's in `baselines/tuning.py`.
docs/detection.md says what each mechanism does, and docs/accuracy.md what it is worth. Kernels
compile these in: after a change, run `make install`.
"""

from typing import Annotated, Literal, NamedTuple


class Source(NamedTuple):
    kind: Literal["paper", "fit", "judgement"]
    where: str = ""


JUDGEMENT = Source("judgement")
CORPUS = Source("fit", "a few values were tried with benchmarks.corpus, on the whole corpus")
MACHINES = Source("fit", "2 to 5 were tried with benchmarks.machines, on all the machines")
SIMULATED = Source("fit", "a few values were tried with benchmarks.sharing, on simulated sensors")
WU = Source("paper", "Wu (2020), section 5.1")


class Constants(NamedTuple):
    # Near misses. A reading is scored only if a signal passes one of these.
    near_limit: Annotated[float, CORPUS] = 0.85  # of its limit
    near_limit_of_theses: Annotated[float, JUDGEMENT] = 0.33  # Their few signals seldom agree.
    near_peaks: Annotated[float, CORPUS] = 1.2  # past the third-highest peaks, summed over signals
    far_spreads: Annotated[float, JUDGEMENT] = 7.0  # from its centre, whatever its limit

    # The forest. The starter's leaves and thresholds are fitted by training.starter.
    log_odds_per_e: Annotated[float, JUDGEMENT] = 6.0  # score = exp(log-odds past threshold / this)
    near_miss_share: Annotated[float, JUDGEMENT] = 0.05  # of readings; sets an isolation threshold

    # The group.
    apart_spreads: Annotated[float, CORPUS] = 6.0  # the limit on the distance from the partners
    near_apart: Annotated[float, CORPUS] = 0.7  # of that limit, for a near miss
    close_below: Annotated[float, JUDGEMENT] = 0.25  # of its spread, by which close partners miss
    still_apart: Annotated[float, JUDGEMENT] = 0.5  # of the recent distance, for a sensor's blame

    # The floor.
    plain_from: Annotated[int, JUDGEMENT] = 20  # readings, before an excursion can be plain
    plain_age: Annotated[int, JUDGEMENT] = (
        500  # A younger sensor must go √(this / its age) further.
    )
    plain_window: Annotated[int, JUDGEMENT] = 3000  # readings, whose range it leaves ...
    plain_widths: Annotated[float, JUDGEMENT] = 0.999  # ... by its width, less rounding, ...
    plain_steps: Annotated[float, JUDGEMENT] = 1.5  # ... and by more than one step of resolution
    record_age: Annotated[int, JUDGEMENT] = 2000  # readings, until which a record must go further
    record_block: Annotated[int, JUDGEMENT] = 20_000  # readings; records stand for one or two
    record_widths: Annotated[float, CORPUS] = 0.5  # of its whole range, beyond that
    sudden_widths: Annotated[float, CORPUS] = 0.1  # the same, if a sudden signal is past ...
    sudden_record: Annotated[float, CORPUS] = 0.7  # ... this share of its limit
    creep_widths: Annotated[float, CORPUS] = 0.75  # of its settled range, beyond that, ...
    creep_readings: Annotated[int, CORPUS] = 10_000  # ... which follows the records over so many
    record_steps: Annotated[float, CORPUS] = 1.6  # times its largest, for a lasting step
    smooth_below: Annotated[float, CORPUS] = 0.6  # spreads in a usual step, for a shape to be odd
    repeats_within: Annotated[float, CORPUS] = 0.45  # its usual distance, in windows' sizes, ...
    odd_distance: Annotated[float, CORPUS] = 0.3  # ... and the least of an odd one
    gross_limits: Annotated[float, JUDGEMENT] = 10.0  # so far out outranks the verdict forest

    # Precedents.
    strong_limits: Annotated[float, CORPUS] = 3.0  # so far past a limit is strong
    strong_steps: Annotated[float, JUDGEMENT] = 36.0  # and so is a warning of so many usual steps
    noise_spreads: Annotated[float, JUDGEMENT] = 12.0  # about the limit of white noise
    like_factor: Annotated[float, CORPUS] = 1.5  # by which a repeat may differ in size
    recurring_from: Annotated[int, JUDGEMENT] = 3  # times
    recurring_days: Annotated[int, CORPUS] = 14  # that a gap between them counts for, at most
    recurring_gaps: Annotated[float, JUDGEMENT] = 3.0  # of its longest gap without a repeat end it

    # Habits.
    runs_known: Annotated[int, JUDGEMENT] = 2  # runs, after which the next are judged against them
    most_duty: Annotated[float, JUDGEMENT] = 0.25  # of its readings, in which an idle sensor runs
    run_clear: Annotated[float, CORPUS] = 100.0  # times the noise at rest, which runs must reach
    run_quantile: Annotated[float, JUDGEMENT] = 3.5  # at which Student's t sets a run's limits ...
    run_margin: Annotated[float, JUDGEMENT] = 1.2  # ... which lie at least so far past its record
    run_missed: Annotated[float, JUDGEMENT] = 0.25  # of a run's height, predicted while at rest

    # The hold, the calm that ends an incident, and the echo after it.
    range_spreads: Annotated[float, MACHINES] = 3.0  # either side of the usual value
    calm_readings: Annotated[int, JUDGEMENT] = 12  # back in that range, and without evidence
    worse_factor: Annotated[float, JUDGEMENT] = 2.0  # so much further out is clearly worse
    echo_days: Annotated[int, JUDGEMENT] = 8  # A fault bends the daily and weekly rhythms.
    echo_readings: Annotated[int, CORPUS] = 200  # for which slow signals still show a fault
    lull_limit: Annotated[float, JUDGEMENT] = 0.55  # Sudden signals fall under it between faults.

    # A verdict's reach.
    ordinary_spreads: Annotated[float, SIMULATED] = 5.0  # A signal's noise goes this far ...
    ordinary_limit: Annotated[float, JUDGEMENT] = 0.7  # ... or to this share of its limit.
    common_rows: Annotated[int, CORPUS] = 20  # sampled near misses; a "real" reaches no more
    alike_factor: Annotated[float, JUDGEMENT] = 2.0  # between the steps of sensors of no kind
    agreeing: Annotated[int, JUDGEMENT] = 3  # verdicts, before a sensor of no kind is reached
    own_log_odds: Annotated[float, JUDGEMENT] = 8.0  # on its sensor, if it has no size

    # The verdict forest.
    trees: Annotated[int, JUDGEMENT] = 32
    leaves: Annotated[int, JUDGEMENT] = 8
    prior_variance: Annotated[float, SIMULATED] = 2.5  # of the trees' sum, in log-odds
    lowest_start: Annotated[float, JUDGEMENT] = -1.0  # the log-odds that the trees add to, at least
    highest_start: Annotated[float, JUDGEMENT] = 3.0  # and at most
    generations: Annotated[int, JUDGEMENT] = 4
    offspring: Annotated[int, JUDGEMENT] = 3  # of each tree; the last is grown greedily ...
    greedy_tries: Annotated[int, JUDGEMENT] = 12  # ... from so many random cuts at each node
    generations_per_verdict: Annotated[int, WU] = 3  # of the theses' forests ...
    most_generations: Annotated[int, JUDGEMENT] = 30  # ... for one version


CONSTANTS = Constants()
