"""The model of one signal, the value or a constraint's margin: which readings it believes, and when it is refitted."""

import math
import statistics
from itertools import pairwise

import numpy as np

from peaktrack_service.optimizers.base import Context, Jump
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics import identification
from peaktrack_service.optimizers.plant_model.dynamics.response import LONGEST_DELAY, Dynamics
from peaktrack_service.optimizers.plant_model.evidence import correlation
from peaktrack_service.optimizers.plant_model.gp import fitting, screening
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding
from peaktrack_service.optimizers.plant_model.gp.forecast import Forecast
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.innovations import InnovationMonitor
from peaktrack_service.optimizers.plant_model.gp.jumps import is_jump
from peaktrack_service.optimizers.plant_model.gp.kernel import Inputs
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior
from peaktrack_service.optimizers.plant_model.gp.samples import Samples
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Logbook, Regime
from peaktrack_service.optimizers.plant_model.record import Record, Recorded

# The fewest that show both a slope and the noise.
_FEWEST_SAMPLES = 6
# The samples kept grow with the number of inputs. The cost of a reading grows with their square.
_SAMPLES, _SAMPLES_PER_INPUT, _MOST_SAMPLES = 200, 8, 448
# And by this many if there are products to remember.
_SAMPLES_FOR_TEXTS = 96
# It is refitted when this share of its readings is new, and at least this often.
_NEW_SHARE, _LONGEST_GAP = 0.04, 32
# Enough steps for the variances to settle, and for some 25 rival dynamics to be tried.
_FITS_TO_CATCH_UP = 40
# The deviations by which two setpoints must differ before its delay counts as known.
_CLEAR_RESPONSE = 4.0
# Until then, a lag that neither a hint nor the tosses bear out counts as no longer than this.
_UNSHOWN_LAG = 6.0
# A lasting move of this share of a range is more than a probe, and so is a single reading this far away.
_FAR_MOVE, _FAR_LOOK = 0.08, 0.2


class SignalModel(Recorded):
    recorded = (
        "monitor",
        "jumps_seen",
        "jumped_at",
        "jump_size",
        "knows_delay",
        "may_reverse",
        "proved_for",
        "_before_burst",
        "_longest_lag",
        "_read",
        "_refit_at",
        "_renewed_at",
        "_factorized",
        "_fits",
    )

    def __init__(
        self, log: Logbook, signal: int, embedding: Embedding, hints: identification.Hints | None, tries_inverse: bool
    ) -> None:
        """Signal 0 is the value. No `hints` at all mean that the signal is known to have neither dead time nor lag.

        Only with `tries_inverse` does it consider an inverse response.
        """
        self.samples = Samples.none(log, signal)
        self.fitted: Hyperparameters | None = None
        # A constraint that rises like a wall must not be put down to a shock.
        self.monitor = InnovationMonitor(has_shocks=signal == 0)
        self.last_jump: Jump | None = None
        self.jumps_seen = self.jumped_at = 0
        # The size of the last jump: None if it was announced, and 0 if a ramp, the curve or an outage may explain it.
        self.jump_size: float | None = None
        self.knows_delay = False
        # Whether the readings would fit as well if the first answer to a move ended with the opposite sign.
        self.may_reverse = False
        # The readings since the bets proved it right about the tosses.
        self.proved_for = 0
        # After a jump to an absurd level: its row, its size, and the hyperparameters from before it.
        self._before_burst: tuple[int, float, Record] | None = None
        self._embedding, self._hints, self._tries_inverse = embedding, hints, tries_inverse
        self._longest_lag = 0.0 if hints is None else correlation.longest_lag([self.dynamics])
        inputs = log.points.shape[1] + log.contexts.shape[1]
        self._capacity = min(
            _SAMPLES + _SAMPLES_PER_INPUT * inputs + _SAMPLES_FOR_TEXTS * bool(log.is_text.any()), _MOST_SAMPLES
        )
        self._read = self._refit_at = self._factorized = self._fits = 0
        # The row of the last reading of a regime that was new.
        self._renewed_at = 0
        self._posterior: Posterior | None = None

    def record(self) -> Record:
        fitted, jump = self.fitted and self.fitted.record(), self.last_jump and self.last_jump._asdict()
        return super().record() | {"samples": self.samples.record(), "hyperparameters": fitted, "last_jump": jump}

    def restore(self, record: Record) -> None:
        samples, fitted, jump = (record.pop(name) for name in ("samples", "hyperparameters", "last_jump"))
        super().restore(record)
        self.samples, self.last_jump = Samples(self.samples.log, **samples), jump and Jump(**jump)
        self.fitted = fitted and Hyperparameters.restored(fitted, self._embedding)

    @property
    def dynamics(self) -> Dynamics:
        if self.fitted:
            return self.fitted.dynamics
        dead_time, lag = (hint or 0.0 for hint in self._hints or (0.0, 0.0))
        return Dynamics(round(dead_time), 0.0, lag, round(dead_time))

    @property
    def spacing(self) -> int:
        """The usual readings from one measurement to the next: 1, unless the signal is only sampled now and then."""
        rows = self.samples.rows[-_FEWEST_SAMPLES:].tolist()
        return statistics.median_low(b - a for a, b in pairwise(rows)) if len(rows) > 1 else 1

    @property
    def is_rare(self) -> bool:
        """Whether several tosses pass between two measurements, as with a laboratory's."""
        return self.spacing > RECENT_ROWS // 2

    @property
    def trusted_lag(self) -> float:
        """Where no response shows, a long lag explains that well. Tosses as long as that could never correct it."""
        lag = self.dynamics.lag
        return lag if self.knows_delay else min(lag, max(self._longest_lag, _UNSHOWN_LAG))

    def rebuild(self) -> None:
        """The logbook has gained a column."""
        self._rest_on(self.samples)

    @property
    def posterior(self) -> Posterior:
        """It is not saved. Building it in the order in which it grew gives the very same numbers."""
        assert self.fitted
        if self._posterior is None:
            self._posterior = posterior = self.fitted.posterior(self.samples.only(slice(self._factorized)))
            for count in range(self._factorized, len(self.samples.rows)):
                sample = self.samples.only(slice(count, count + 1))
                inputs, target = self.fitted.inputs(sample), self.fitted.targets(sample)
                posterior.add(inputs, target, posterior.innovation(inputs, target))
        return self._posterior

    def read(self, row: int, rng: np.random.Generator) -> None:
        """Take the signal's reading in `row`, which it has not had yet."""
        self.last_jump = None
        self._drop_overwritten()
        if math.isnan(reading := self.samples.readings(np.array(row))):
            return
        self._read += 1
        self._forget_burst(row, float(reading))
        if self.fitted is None or self._read <= RECENT_ROWS:
            # The model cannot yet be trusted to tell a wild reading, so the readings are compared with each other.
            self._rest_on(screening.believable(self.samples, _FEWEST_SAMPLES).only(slice(-self._capacity, None)))
            self._refit_at = 0
        elif row > self.samples.rows[-1] and self._is_of_new_regime(row):
            # There is nothing to compare it with.
            self._rest_on(self.samples.plus(row))
            self._refit_at, self._renewed_at = 0, row
        elif row > self.samples.rows[-1]:
            self._judge(row, self.fitted)
        elif row in screening.believable(self.samples, _FEWEST_SAMPLES).rows:
            self._rest_on(self.samples.inserted(row))
        if len(self.samples.rows) >= _FEWEST_SAMPLES and self._read >= self._refit_at:
            self.refit(rng)

    def catch_up(self, rng: np.random.Generator, longest_lag: float = LONGEST_DELAY) -> None:
        """Learn from a logbook that was written without it."""
        believed = screening.believable(self.samples, _FEWEST_SAMPLES)
        self._read, self.samples = len(believed.rows), screening.varied(believed, self._embedding, self._capacity)
        if self._read < _FEWEST_SAMPLES:
            return
        at_first, self._longest_lag = self._longest_lag, longest_lag * bool(self._longest_lag)
        for _ in range(_FITS_TO_CATCH_UP):
            self.refit(rng)
        self._longest_lag = max(at_first, self.dynamics.output_lag)
        # A record may say little of the setpoints, so it goes on refitting as often as a young model does.
        self._read, self._refit_at = min(self._read, _SAMPLES), 0

    def forecast(self, context: Context, baseline: Vector | None = None) -> Forecast | None:
        if self.fitted is None:
            return None
        samples, fitted = self.samples, self.fitted
        conditions, outage = samples.log.complete(context)
        regime = samples.log.regime(context, baseline) if samples.log.has_regimes else None
        now = Inputs(
            np.zeros((1, len(fitted.origin))),
            fitted.context_scale(conditions[None]),
            np.array([outage]),
            np.array([samples.log.end + self.dynamics.dead_time]),
            np.array([len(samples.jumps)]),
            fitted.variance_of(samples.shocks[-1:]),
            regime=regime and (regime.texts[None], regime.baseline[None]),
        )
        return Forecast(fitted, self.posterior, now, self.monitor.inflation)

    def begin_epoch(self, row: int, size: float | None = None) -> None:
        """The plant jumped just before `row`, by `size` if that is known."""
        samples = self.samples
        oldest = samples.rows[0] if len(samples.rows) else row
        self._rest_on(samples._replace(jumps=np.append(samples.jumps[samples.jumps > oldest], row)))
        self._refit_at = 0
        self.count_jump(row, size)

    def count_jump(self, row: int, size: float | None = None) -> None:
        self.jumps_seen, self.jumped_at, self.jump_size = self.jumps_seen + 1, row, size

    def refit(self, rng: np.random.Generator) -> None:
        """Take one step toward the likeliest hyperparameters, and try one rival set of dynamics."""
        if len(self.samples.rows) < _FEWEST_SAMPLES:
            return
        if self.fitted and len(self.samples.rows) >= self._capacity + _LONGEST_GAP // 2:
            keep = self._capacity - _LONGEST_GAP // 2
            self.samples = self.samples.only(fitting.most_telling(self.posterior, keep, keep // 2)).rebased()
        samples, hints = self.samples, self._hints
        fitted = fitting.rescaled(self.fitted, samples, self._embedding, self.dynamics)
        fitted = fitting.scoring_step(fitted, samples, self._longest_lag)
        posterior = fitted.posterior(samples)
        self._fits += 1
        if hints is not None and self._read > RECENT_ROWS // 2:
            rival = self._rival(fitted, posterior, rng)
            fitted, posterior = identification.likelier(fitted, posterior, rival, samples, hints)
        self.fitted, self._posterior, self._factorized = fitted, posterior, len(samples.rows)
        # After a jump or in a new regime it is refitted often again, but ages faster than at first.
        age = min(self._read, RECENT_ROWS * (samples.log.end - max(self.jumped_at, self._renewed_at)))
        self._refit_at = self._read + min(1 + int(_NEW_SHARE * age), _LONGEST_GAP)
        self.knows_delay = self.knows_delay or self._tells_setpoints_apart()

    def _rival(self, fitted: Hyperparameters, posterior: Posterior, rng: np.random.Generator) -> Hyperparameters:
        """In turn: the likeliest other dead time, an inverse response, the tosses' own delay, and a random one."""
        samples, dynamics = self.samples, fitted.dynamics
        # A delay is considered once it has been seen a few times over.
        longest = self._read // 3
        if self._fits % 4 == 0:
            return fitted._replace(dynamics=identification.shifted(fitted, samples, posterior, longest))
        if self._fits % 4 == 1 and self._tries_inverse:
            reverse, gain = identification.reversed_rival(fitted, posterior, samples, self._longest_lag, rng)
            # At a top both signs fit, and the climb that told them apart has left the samples. So each set of samples
            # that a proved sign has outlasted counts for it once more.
            lead = identification.RARITY * (self.proved_for // self._capacity)
            self.may_reverse = gain > lead
            keeps_sign = bool(reverse.dynamics.inverse) == bool(dynamics.inverse)
            return reverse if keeps_sign or not lead or self.may_reverse else fitted
        if self._fits % 4 == 2:
            likely, shown, _ = self._likely_delays()
            if shown:
                self._longest_lag = correlation.longest_lag(shown)
            if likely[0].delay <= longest and not any(map(dynamics.resembles, likely)):
                # It is so unlike the present one that the variances must be fitted to it first.
                rival = dynamics.with_delay(likely[0], self._longest_lag, rng)
                unfitted = fitted._replace(dynamics=rival, kernel=fitting.with_a_curve(fitted.kernel))
                return fitting.scoring_step(unfitted, samples, self._longest_lag)
        rival = dynamics.varied(rng, bool(samples.log.contexts.shape[1]), longest)
        return fitted._replace(dynamics=rival._replace(output_lag=min(rival.output_lag, self._longest_lag)))

    def _likely_delays(self) -> correlation.DelayFit:
        log = self.samples.log
        rows = np.arange(max(log.end - correlation.ROWS, log.first), log.end)
        return correlation.likely_delays(self.samples.readings(rows), int(rows[0]), log.dithers)

    def _is_of_new_regime(self, row: int) -> bool:
        log = self.samples.log
        if not log.has_regimes:
            return False
        slot = max(row - self.dynamics.context_dead_time, log.first) % log.capacity
        regime = Regime(log.contexts[slot, log.is_text], log.baselines[slot])
        return int(log.are_of(regime, log.slots(self.samples.rows)).sum()) < _FEWEST_SAMPLES // 2

    def _rest_on(self, samples: Samples) -> None:
        self.samples, self._posterior, self._factorized = samples, None, len(samples.rows)
        if len(samples.rows) < _FEWEST_SAMPLES:
            self.fitted = None

    def _judge(self, row: int, fitted: Hyperparameters) -> None:
        sample, warp, suspected = self.samples.plus(row).only(slice(-1, None)), fitted.warp, self.monitor.suspect
        inputs, target = fitted.inputs(sample), fitted.targets(sample)
        innovation = self.posterior.innovation(inputs, target)
        error, deviation = innovation.error * warp.unit, innovation.deviation * warp.unit
        verdict = self.monitor.see(row, error, deviation, moved := not sample.signal and self._has_moved_far(row))
        if verdict.run and verdict.run is suspected:
            # Neither of two readings far to one side was wild.
            self._rest_on(self.samples.plus(verdict.run[0]).plus(row, shock=verdict.shock))
            self._refit_at = 0
        elif verdict.believed:
            self.samples = samples = self.samples.plus(row, verdict.excess, verdict.shock)
            excess, shocks = fitted.variance_of(samples.excess[-1:]), fitted.variance_of(samples.shocks[-1:])
            self.posterior.add(inputs._replace(shocks=shocks), target._replace(excess=excess), innovation)
        # A new regime's first forecasts rest on the others' curves, so to miss them is no sign of a change.
        is_new = self._renewed_at > 0 and row <= self._renewed_at + 2 * RECENT_ROWS
        if verdict.run and not is_new and is_jump(fitted, self.samples, verdict.run[0], verdict.run[1] / warp.unit):
            reading = sample.readings(sample.rows)
            rise = math.copysign(self.monitor.volatility / warp.unit, innovation.error)
            expected, a_reading_ago = warp.inverse(warp(reading) - np.array([innovation.error, rise])).tolist()
            self.last_jump = Jump(expected, after := float(reading[0]), deviation)
            # Two readings of a ramp make an error of twice its pace, so a step must be well over that.
            step = abs(after - expected)
            is_explained = step <= 4 * abs(after - a_reading_ago) or moved or inputs.outage.any()
            self.begin_epoch(verdict.run[0], 0.0 if is_explained else step)
            size = abs(after - warp.middle)
            if not self._before_burst and size > screening.ABSURD * (warp.high - warp.low):
                self._before_burst = (verdict.run[0], size, fitted.record())

    def _has_moved_far(self, row: int) -> bool:
        """Whether the points that `row` may show are far from those before them."""
        log, span = self.samples.log, RECENT_ROWS // 2 + math.ceil(self.dynamics.delay)
        rows = np.maximum(np.arange(row + 1 - 3 * span, row + 1), log.first)
        places = self._embedding(self.samples.points(rows))
        moves = places[-span:] - places[:-span].mean(0)
        return bool(np.abs(moves.mean(0)).max() > _FAR_MOVE or np.abs(moves).max() > _FAR_LOOK)

    def _forget_burst(self, row: int, reading: float) -> None:
        """Once the old level is back, go on as if the readings since an absurd jump had failed."""
        if self._before_burst is None:
            return
        (began, size, record), samples = self._before_burst, self.samples
        if row - began > _SAMPLES // 2:
            self._before_burst = None
        elif abs(reading - record["warp"]["middle"]) < size / screening.ABSURD and not self._may_be_wall(began):
            samples.log.signals[samples.log.slots(np.arange(began, row)), samples.signal] = math.nan
            self.fitted, self._before_burst = Hyperparameters.restored(record, self._embedding), None
            self.monitor, self.jumps_seen = InnovationMonitor(samples.signal == 0), max(self.jumps_seen - 1, 0)
            earlier = samples.only(np.flatnonzero(samples.rows < began))
            self._rest_on(earlier._replace(jumps=samples.jumps[samples.jumps < began]))

    def _may_be_wall(self, began: int) -> bool:
        """Whether a constraint rose on new ground. Then it was the retreat that brought the old level back."""
        samples = self.samples
        led_there = np.arange(max(began - self.dynamics.dead_time - 1, samples.log.first), began + 1)
        known, points = samples.points(samples.rows[samples.rows < led_there[0]]), samples.points(led_there)
        return bool(samples.signal and ((points < known.min(0, initial=1)) | (points > known.max(0, initial=0))).any())

    def _drop_overwritten(self) -> None:
        samples = self.samples
        if len(samples.rows) and samples.before[0] <= samples.log.first and samples.log.first > 0:
            self._rest_on(samples.only(np.flatnonzero(samples.before > samples.log.first + RECENT_ROWS)))

    def _tells_setpoints_apart(self) -> bool:
        log = self.samples.log
        forecast = self.forecast(tuple(log.contexts[log.latest(1)[0]].tolist()))
        assert forecast
        rows = self.samples.rows[:: -(len(self.samples.rows) // RECENT_ROWS + 1)]
        mean, _, contrast = forecast.belief(self.samples.points(rows))
        return bool((np.abs(mean - mean[0]) > _CLEAR_RESPONSE * contrast + 0.1 * forecast.noise).any())
