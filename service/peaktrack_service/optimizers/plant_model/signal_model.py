"""The model of one signal, the value or a constraint's margin: which readings it believes, and when it relearns."""

import copy
import math

import numpy as np

from peaktrack_service.optimizers.base import Context, Jump
from peaktrack_service.optimizers.plant_model import learning, screening
from peaktrack_service.optimizers.plant_model.dynamics import Dynamics
from peaktrack_service.optimizers.plant_model.embedding import ContextScale, Embedding
from peaktrack_service.optimizers.plant_model.forecast import Forecast
from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis, Samples
from peaktrack_service.optimizers.plant_model.kernel import Inputs, Kernel
from peaktrack_service.optimizers.plant_model.logbook import Logbook
from peaktrack_service.optimizers.plant_model.posterior import Innovation, Posterior
from peaktrack_service.optimizers.plant_model.surprises import Surprises, is_jump
from peaktrack_service.optimizers.plant_model.warp import Warp
from peaktrack_service.optimizers.state import State

# The fewest that show both a slope and the noise.
_FEWEST_SAMPLES = 6
# Until there are this many the model cannot be trusted to tell a wild reading, and they are compared with each other.
_SAMPLES_TO_JUDGE = 20
# The samples kept grow with the number of inputs. The cost of a reading grows with their square.
_SAMPLES, _SAMPLES_PER_INPUT, _MOST_SAMPLES = 200, 8, 448
# When there are too many, this share of those kept are simply the newest. They are dropped some at a time.
_NEWEST_SHARE, _DROPPED_AT_ONCE = 0.55, 24
# It relearns when this share of its readings is new, and at least this often.
_NEW_SHARE, _LONGEST_GAP = 0.03, 32
# Enough rows to span a few probes, and enough places to stand for all the samples.
_RECENT_ROWS = 20
# Enough steps for the variances to settle, and for some 25 rival dynamics to be tried.
_LESSONS_TO_CATCH_UP = 40
# A record may say little of the setpoints, so it then relearns as often as after this many readings.
_AGE_AFTER_CATCHING_UP = 180
# One lesson in so many tries every dead time. The others try a random rival, whose dead time is at most this.
_SHIFT_EVERY, _LONGEST_RANDOM_DEAD_TIME = 3, 30
# A dead time is only considered once there are this many times as many readings.
_READINGS_PER_DEAD_TIME = 3
# After a jump it relearns as often as if each reading since were this many.
_AGEING_AFTER_JUMP = 20
# The deviations by which two setpoints must differ before the signal is known to answer them.
_CLEAR_RESPONSE = 4.0
# The warp bends over no less than this many usual steps from one reading to the next.
_LEAST_KNEE = 3.0
# Below this share of the readings' size, differences are rounding errors.
_PRECISION = 1e-13


class SignalModel(State):
    unsaved = ("_posterior",)
    _posterior: Posterior | None = None

    def __init__(self, log: Logbook, signal: int, embedding: Embedding, hints: tuple[float | None, ...] | None) -> None:
        """`hints` are of the dead time and the lag. None means that the signal is known to have neither."""
        none = np.zeros(0, np.int64)
        self.samples = Samples(log, signal, none, none, none)
        self.hypothesis: Hypothesis | None = None
        self.surprises = Surprises()
        self.last_jump: Jump | None = None
        self.jumps_seen = self.jumped_at = 0
        # The last row at which it was clearly seen to answer the setpoints.
        self.answered_at: int | None = None
        self._embedding, self._hints = embedding, hints
        inputs = log.points.shape[1] + log.contexts.shape[1]
        self._capacity = min(_SAMPLES + _SAMPLES_PER_INPUT * inputs, _MOST_SAMPLES)
        self._read = self._relearn_at = self._factorized = self._lessons = 0

    @property
    def responsive(self) -> bool:
        """Until it has answered the setpoints, its dynamics mean nothing."""
        return self.answered_at is not None

    @property
    def dynamics(self) -> Dynamics:
        if self.hypothesis:
            return self.hypothesis.dynamics
        dead_time, lag = (hint or 0.0 for hint in self._hints or (0.0, 0.0))
        return Dynamics(round(dead_time), 0.0, lag, round(dead_time))

    @property
    def posterior(self) -> Posterior:
        """It is not saved. Building it in the order in which it grew gives the very same numbers."""
        assert self.hypothesis
        if self._posterior is None:
            self._posterior = self.hypothesis.posterior(self.samples.only(slice(self._factorized)))
            for count in range(self._factorized, len(self.samples.rows)):
                self._innovate(self.samples.only(slice(count, count + 1)), math.inf)
        return self._posterior

    def read(self, row: int, rng: np.random.Generator) -> None:
        """Take the signal's reading in `row`, the logbook's last."""
        self.last_jump = None
        self._drop_overwritten()
        if math.isnan(self.samples.readings(np.array(row))):
            return
        self._read += 1
        if self.hypothesis is None or self._read <= _SAMPLES_TO_JUDGE:
            self._read_early()
        else:
            self._judge(row)
        if len(self.samples.rows) < _FEWEST_SAMPLES:
            self.hypothesis = None
        elif self._read >= self._relearn_at:
            self.relearn(rng)

    def catch_up(self, rng: np.random.Generator) -> None:
        """Learn from a logbook that was written without it."""
        believed = screening.believable(self.samples, _FEWEST_SAMPLES)
        self._read = len(believed.rows)
        self.samples = screening.varied(believed, self._embedding, self._capacity)
        for _ in range(_LESSONS_TO_CATCH_UP if self._read >= _FEWEST_SAMPLES else 0):
            self.relearn(rng)
        self._read, self._relearn_at = min(self._read, _AGE_AFTER_CATCHING_UP), 0

    def start_afresh(self, rng: np.random.Generator) -> None:
        """Drop the hypothesis, and all but the newest samples."""
        self.samples, self.hypothesis = self.samples.only(slice(-_SAMPLES_TO_JUDGE, None)), None
        self._read = _SAMPLES_TO_JUDGE
        self.relearn(rng)

    def forecast(self, context: Context) -> Forecast | None:
        if self.hypothesis is None:
            return None
        samples, origin = self.samples, self.hypothesis.origin
        conditions, outage = samples.log.complete(context)
        now = Inputs(
            np.zeros((1, len(origin))),
            self.hypothesis.context_scale(conditions[None]),
            np.array([outage]),
            np.array([samples.log.end + self.dynamics.dead_time]),
            np.array([len(samples.jumps)]),
        )
        return Forecast(self.hypothesis, self.posterior, now, self.surprises.inflation)

    def begin_epoch(self, row: int) -> None:
        """The plant jumped just before `row`."""
        samples = self.samples
        oldest = samples.rows[0] if len(samples.rows) else row
        self.samples = samples._replace(jumps=np.append(samples.jumps[samples.jumps > oldest], row))
        self.jumps_seen, self.jumped_at, self._relearn_at = self.jumps_seen + 1, row, 0
        self._refactorize()

    def own_change(self) -> float:
        """How far the signal has been seen to move for no measured reason, in its own unit."""
        assert self.hypothesis
        inputs, kernel = self.posterior.inputs, self.hypothesis.kernel
        some = slice(None, None, len(inputs.time) // _RECENT_ROWS + 1)
        times, epochs = inputs.time[some], inputs.epoch[some]
        then = Inputs(
            np.tile(inputs.setpoints[-1], (len(times), 1)), inputs.context[-1:], inputs.outage[-1:], times, epochs
        )
        levels = kernel.between(then, inputs).matrix() @ self.posterior.weights
        warp = self.hypothesis.warp
        return float(np.ptp(np.clip(warp.inverse(levels), warp.low, warp.high)))

    def relearn(self, rng: np.random.Generator) -> None:
        """Take one step toward the likeliest hypothesis."""
        if self.hypothesis and len(self.samples.rows) >= self._capacity + _DROPPED_AT_ONCE // 2:
            keep = self._capacity - _DROPPED_AT_ONCE // 2
            self.samples = self.samples.only(learning.most_telling(self.posterior, keep, int(_NEWEST_SHARE * keep)))
        samples, hypothesis = self.samples, self._rescaled()
        posterior = hypothesis.posterior(samples)
        hypothesis = learning.scoring_step(hypothesis, samples, posterior, lags=self._hints is not None)
        hypothesis.kernel.bound((screening.resolution(samples) / hypothesis.warp.unit) ** 2 / 12)
        posterior = hypothesis.posterior(samples)
        self._lessons += 1
        if self._hints is not None and self._read > _SAMPLES_TO_JUDGE // 2:
            longest = self._read // _READINGS_PER_DEAD_TIME
            if self._lessons % _SHIFT_EVERY:
                rival = hypothesis.dynamics.varied(
                    rng, bool(samples.log.contexts.shape[1]), min(longest, _LONGEST_RANDOM_DEAD_TIME)
                )
            else:
                rival = hypothesis.dynamics.delayed(learning.best_shift(hypothesis, samples, posterior, longest))
            hypothesis, posterior = learning.better_dynamics(hypothesis, samples, posterior, rival, self._hints)
        self.hypothesis, self._posterior, self._factorized = hypothesis, posterior, len(samples.rows)
        since_jump = samples.log.end - self.jumped_at
        self._relearn_at = self._read + min(
            1 + int(_NEW_SHARE * min(self._read, _AGEING_AFTER_JUMP * since_jump)), _LONGEST_GAP
        )
        if self._answers_setpoints():
            self.answered_at = samples.log.end

    def _read_early(self) -> None:
        self.samples = screening.believable(self.samples, _FEWEST_SAMPLES).only(slice(-self._capacity, None))
        self._relearn_at = 0
        self._refactorize()

    def _refactorize(self) -> None:
        self._posterior, self._factorized = None, len(self.samples.rows)

    def _judge(self, row: int) -> None:
        grown, limit = self.samples.plus(row), self.surprises.limit
        innovation = self._innovate(grown.only(slice(-1, None)), limit)
        run = self.surprises.see(row, innovation)
        if abs(innovation.score) <= limit:
            self.samples = grown
        elif run:
            # Neither of two readings far to one side was wild.
            self.samples, self._relearn_at = self.samples.plus(run.row).plus(row), 0
            self._refactorize()
        assert self.hypothesis
        if run and is_jump(self.hypothesis, self.samples, run):
            warp, reading = self.hypothesis.warp, self.samples.readings(np.array([row]))
            expected = warp.inverse(warp(reading) - innovation.error)
            self.last_jump = Jump(float(expected[0]), float(reading[0]), innovation.deviation * warp.unit)
            self.begin_epoch(run.row)

    def _innovate(self, sample: Samples, limit: float) -> Innovation:
        """Forecast one new sample, and add it to the posterior if it is within `limit` deviations."""
        assert self.hypothesis
        inputs, target = self.hypothesis.inputs(sample), self.hypothesis.targets(sample)
        innovation = self.posterior.innovation(inputs, target)
        if abs(innovation.score) <= limit:
            self.posterior.add(inputs, target, innovation)
        return innovation

    def _drop_overwritten(self) -> None:
        samples = self.samples
        if len(samples.rows) and samples.before[0] <= samples.log.first and samples.log.first > 0:
            self.samples = samples.only(np.flatnonzero(samples.before > samples.log.first + _RECENT_ROWS))
            self._refactorize()
            if self._factorized < _FEWEST_SAMPLES:
                self.hypothesis = None

    def _rescaled(self) -> Hypothesis:
        """The hypothesis, with scales that fit the samples as they are now."""
        samples, log = self.samples, self.samples.log
        readings = samples.readings(samples.rows)
        size = float(np.abs(readings).max())
        least = max(_PRECISION * size, 1e-150) if np.ptp(readings) > 0 or size == 0 else 1e-6 * size
        knee = _LEAST_KNEE * float(np.median(np.abs(readings - samples.readings(samples.before))))
        origin = self._embedding(log.points[log.latest(_RECENT_ROWS)]).mean(0)
        if self.hypothesis is None:
            kernel = Kernel(self._embedding.axis_of, log.contexts.shape[1])
            warp = Warp(0.0, 0.0, 1.0, 1.0).refitted(readings, least, knee)._replace(bend=0.0)
        else:
            kernel, warp = copy.copy(self.hypothesis.kernel), self.hypothesis.warp.refitted(readings, least, knee)
            kernel.rescale(min(max(self.hypothesis.warp.unit / warp.unit, 1e-3), 1e3) ** 2)
        return Hypothesis(kernel, self.dynamics, warp, self._embedding, ContextScale.of(log), origin)

    def _answers_setpoints(self) -> bool:
        log = self.samples.log
        forecast = self.forecast(tuple(log.contexts[log.latest(1)[0]].tolist()))
        assert forecast
        rows = self.samples.rows[:: -(len(self.samples.rows) // _RECENT_ROWS + 1)]
        mean, _, contrast = forecast.belief(self.samples.points(rows))
        return bool((np.abs(mean - mean[0]) > _CLEAR_RESPONSE * contrast + 0.1 * forecast.noise).any())
