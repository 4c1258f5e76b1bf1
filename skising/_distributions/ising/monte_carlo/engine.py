"""Samples, moments and log Z of one model, each with its error or a warning."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from skising._distributions.ising.monte_carlo.learning import (
    LEAST_OVERLAP,
    MAX_LEADING_UNITS,
    MISSED,
    Learned,
    first_sampler,
    learn,
    log_excess,
)
from skising._distributions.ising.monte_carlo.mixing import mixing_time
from skising._distributions.ising.monte_carlo.model import Model
from skising._distributions.ising.monte_carlo.moments import MomentEstimate, estimate_moments
from skising._distributions.ising.monte_carlo.sampler import (
    GibbsSampler,
    JumpSampler,
    resample_batches,
)
from skising._distributions.ising.monte_carlo.search import Search, far_apart, gibbs_sampler, search
from skising._distributions.ising.monte_carlo.umbrella import (
    Pool,
    UmbrellaSampler,
    needs_an_umbrella,
    umbrella_sampler,
)
from skising._distributions.ising.monte_carlo.weights import Bridge, bridge, draws_a_row
from skising._runtime.parallel import parallel_map, parallel_results
from skising._runtime.seeds import derive_seed, generator
from skising._values import Estimate, FloatArray, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

Value = TypeVar("Value")

_STDERR = 0.003
_N_GROUPS = 32
_UPDATES = 2e9
"""What log Z or the moments may cost, in Gibbs updates of one unit."""
_MOMENT_ROWS = 2**21
_ROWS_PER_TASK = 4096
_MAX_CHECKED_ROWS, _N_CHECKING_CHAINS = 8192, 32
_MAX_GIBBS_LAG, _MAX_DRAWS_A_ROW = 32, 32
_FEW_REPEATS, _MANY_REPEATS = 0.03, 0.15


class Engine:
    """Its results are functions of the model, the seed and the landmarks, whatever `n_jobs`.

    `landmarks` are rows from which the search also starts, such as some of the data's.
    """

    def __init__(self, model: Model, seed: int, landmarks: Rows | None = None) -> None:
        self.model, self.seed = model, seed
        self.landmarks = np.empty((0, model.n_units), np.int8) if landmarks is None else landmarks
        self._results: dict[str, object] = {}

    def log_z(self, n_jobs: int | None = None) -> Estimate:
        found = self._once("log Z", lambda: self._precise_log_z(n_jobs))
        self._warn_if_doubtful(
            f"log Z may be too low, and scores too high, by more than the stated "
            f"{found.stderr:.2g} nat",
            n_jobs,
            found.overlap,
        )
        return self._with_bursts(found, n_jobs)

    def check_rows(self, rows: Rows, n_jobs: int | None = None) -> None:
        """Warn if complete rows that are being scored lead to a mode that log Z leaves out."""
        starts = far_apart(rows[:: len(rows) // _MAX_CHECKED_ROWS + 1], _N_CHECKING_CHAINS)
        rng, log_z = generator(self.seed, "check"), self.log_z(n_jobs).value
        sampler, umbrella = self._jump_sampler(n_jobs), self._umbrella(n_jobs)
        records = sampler.model.sweep(starts, 30, 1, rng)[6:]
        is_missed = log_excess(sampler, records, rng).max() > log_z + MISSED
        if is_missed or (umbrella and not umbrella.come_home(starts, rng)):
            _warn("The scores may be too high", "some rows lie in one that the search missed")

    def rough_log_z(self, n_jobs: int | None = None) -> Estimate:
        """To a few hundredths of a nat, without warnings."""
        found = self._once("rough log Z", lambda: self._bridge(32, "rough", n_jobs))
        return self._with_bursts(found, n_jobs)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        sampler = self.sampler(n_jobs)
        source = self._pool(sampler, n_jobs) if isinstance(sampler, UmbrellaSampler) else sampler
        if isinstance(source, GibbsSampler):
            effort = source.burn_in // 2
        elif isinstance(source, Pool):
            effort = 32
        else:
            log_ratios = self._learned(n_jobs).visited
            effort = min(int(draws_a_row(log_ratios, _FEW_REPEATS)) + 1, _MAX_DRAWS_A_ROW)
            if draws_a_row(log_ratios, _MANY_REPEATS) > effort:
                _warn("The rows are not independent", "its importance weights are too uneven")
        self._warn_if_doubtful("The rows may miss some modes", n_jobs)
        rows = np.empty((n_samples, self.model.n_units), np.int8)
        parts = [
            rows[start : start + _ROWS_PER_TASK] for start in range(0, n_samples, _ROWS_PER_TASK)
        ]
        tasks = [(source, len(part), effort, derive_seed(seed, k)) for k, part in enumerate(parts)]
        for part, drawn in zip(parts, parallel_results(_draw_rows, tasks, n_jobs), strict=True):
            part[:] = drawn
        return rows

    def rough_sample(self, n_samples: int, n_jobs: int | None = None) -> Rows:
        """Rows with the right weights of modes, but neither independent nor checked."""
        batch = self.sampler(n_jobs).batch(2 * n_samples, derive_seed(self.seed, "rough"))
        return resample_batches([batch], n_samples, generator(self.seed, "rough"))

    def moments(self, n_jobs: int | None = None, n_rows: int | None = None) -> MomentEstimate:
        sampler, seed = self.sampler(n_jobs), derive_seed(self.seed, "moments")
        self._warn_if_doubtful("The moments may be off by more than their standard errors", n_jobs)
        size = n_rows or self._n_moment_rows
        return self._once(f"moments {size}", lambda: estimate_moments(sampler, size, seed, n_jobs))

    def sampler(self, n_jobs: int | None = None) -> GibbsSampler | UmbrellaSampler | JumpSampler:
        return self._gibbs_sampler() or self._umbrella(n_jobs) or self._learned(n_jobs).sampler

    def _search(self) -> Search:
        rng = generator(self.seed, "search")
        return self._once("search", lambda: search(self.model, self.landmarks, rng))

    def _gibbs_sampler(self) -> GibbsSampler | None:
        """None if Gibbs sweeps alone do not mix."""

        def tune() -> GibbsSampler | None:
            found, rng = self._search(), generator(self.seed, "sweeps")
            # Waiting for chains to leave a mode is cheaper only than a proposal that anneals.
            if found.finds_modes and self.model.n_units <= MAX_LEADING_UNITS:
                return None
            sampler = gibbs_sampler(self.model, found, rng)
            if not (sampler and (thin := mixing_time(sampler, _MAX_GIBBS_LAG, rng))):
                return None
            burn_in = max(2 * thin, sampler.burn_in * found.finds_modes)
            return replace(sampler, burn_in=burn_in, thin=max(thin // 4, 1))

        return self._once("gibbs", tune)

    def _umbrella(self, n_jobs: int | None) -> UmbrellaSampler | None:
        """None unless the model has rare bursts among more units than a proposal can learn."""

        def tune() -> UmbrellaSampler | None:
            if self._gibbs_sampler() or not needs_an_umbrella(self._search()):
                return None
            seed = derive_seed(self.seed, "umbrella")
            sampler = umbrella_sampler(self.model, self._search(), seed, n_jobs)
            return sampler if sampler and sampler.has_rare_bursts else None

        return self._once("umbrella", tune)

    def _pool(self, umbrella: UmbrellaSampler, n_jobs: int | None) -> Pool:
        seed = derive_seed(self.seed, "pool")
        return self._once("pool", lambda: Pool.of(umbrella, self._n_moment_rows, seed, n_jobs))

    def _with_bursts(self, found: Bridge, n_jobs: int | None) -> Estimate:
        """Under an umbrella, the bridge gave log Z within its wall."""
        umbrella = self._umbrella(n_jobs)
        log_share, stderr = self._pool(umbrella, n_jobs).log_share if umbrella else (0, 0)
        return Estimate(found.log_z - log_share, float(np.hypot(found.stderr, stderr)))

    @property
    def _n_moment_rows(self) -> int:
        return int(min(_MOMENT_ROWS, _UPDATES / (4 * self.model.n_units)))

    def _learned(self, n_jobs: int | None) -> Learned:
        seed = derive_seed(self.seed, "learn")
        return self._once(
            "learned", lambda: learn(self.model, self.landmarks, self._search(), seed, n_jobs)
        )

    def _jump_sampler(self, n_jobs: int | None) -> JumpSampler:
        """For a model with one mode, annealing from independent units is proposal enough."""
        if isinstance(sampler := self.sampler(n_jobs), JumpSampler):
            return sampler

        def anneal() -> JumpSampler:
            model, found, seed = self.model, self._search(), derive_seed(self.seed, "anneal")
            if isinstance(sampler, UmbrellaSampler):
                model, found = sampler.confined(sampler.states, generator(seed, "home"))
            return first_sampler(model, found, 0, seed)

        return self._once("anneal", anneal)

    def _precise_log_z(self, n_jobs: int | None) -> Bridge:
        """A first run measures how many draws the second needs."""
        sweeps = self._jump_sampler(n_jobs).sweeps_a_jump
        affordable = max(_UPDATES / (_N_GROUPS * sweeps * self.model.n_units), 128)
        pilot = self._once("rough log Z", lambda: self._bridge(32, "rough", n_jobs))
        cheap = np.clip(affordable / 32, 256, 1024)  # So short a run can understate the need.
        wanted = max(32 * (pilot.stderr / _STDERR) ** 2, cheap)
        return self._bridge(int(min(wanted, affordable, 2**16)), "log Z", n_jobs)

    def _bridge(self, draws_a_group: int, name: str, n_jobs: int | None) -> Bridge:
        sampler = self._jump_sampler(n_jobs)
        tasks = [
            (sampler, draws_a_group, derive_seed(self.seed, name, k)) for k in range(_N_GROUPS)
        ]
        return bridge(*np.stack(parallel_map(_log_ratios, tasks, n_jobs), axis=1))

    def _warn_if_doubtful(self, finding: str, n_jobs: int | None, overlap: float = 1.0) -> None:
        learned = self._learned(n_jobs) if isinstance(self.sampler(n_jobs), JumpSampler) else None
        if learned and learned.misses_a_mode:
            _warn(finding, "a search keeps finding modes that the sampler has not learned")
        elif min(overlap, learned.bridge.overlap if learned else 1) < LEAST_OVERLAP:
            _warn(finding, "its importance weights are too uneven")

    def _once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Like `cached_property`, for results that take `n_jobs` but do not depend on it."""
        if name not in self._results:
            self._results[name] = compute()
        return cast(Value, self._results[name])


def _log_ratios(sampler: JumpSampler, n_draws: int, seed: int) -> FloatArray:
    return np.array(
        [draws.log_ratios for draws in sampler.draw_and_visit(n_draws, generator(seed))]
    )


def _draw_rows(
    source: GibbsSampler | Pool | JumpSampler, n_rows: int, effort: int, seed: int
) -> Rows:
    return source.independent_rows(n_rows, effort, generator(seed))


def _warn(finding: str, cause: str) -> None:
    warn(
        MonteCarloWarning(
            f"{finding}: the model has many separate modes, and {cause}. Compare a few values of "
            "random_state, and if they disagree, use a stronger penalty or fewer units."
        )
    )
