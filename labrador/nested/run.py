"""nautilus's run in one region."""

import logging

import numpy as np

from labrador.likelihood.cogwheel.region import Region
from labrador.likelihood.relative_binning import RelativeBinning
from labrador.model.prior import FAINTEST_SNR
from labrador.model.source import EXTRINSIC
from labrador.nested.checkpoint import Checkpoint
from labrador.nested.targets import BuiltInTarget, Target
from labrador.sampler.problem import Problem
from labrador.weighted import Weighted

_CHECKPOINT_SECONDS = 30.0
_LIGHTEST_WEIGHT = -25.0  # In the logarithm, below the heaviest: lighter samples are dropped.
_SNR_NODES = 160

_log = logging.getLogger("labrador")


def _target(problem: Problem, region: Region, rng: np.random.Generator) -> Target:
    if not problem.settings.table:
        return BuiltInTarget(problem, region, rng)
    from labrador.nested.own_prior import OwnTarget  # bilby takes seconds to import.

    return OwnTarget(problem, region, rng)


class Run:
    draws: Weighted  # Once it has been extended.

    def __init__(
        self, problem: Problem, region: Region, checkpoint: Checkpoint, rng: np.random.Generator
    ):
        self.problem, self.region, self.checkpoint = problem, region, checkpoint
        self.target = _target(problem, region, rng)
        self.sampler = checkpoint.sampler(
            prior=lambda cube: cube,
            likelihood=self.target,
            n_dim=self.target.n_dimensions,
            n_live=problem.settings.live_points,
            periodic=self.target.periodic or None,
            seed=problem.settings.seed,
        )
        self.resumed_from, self.is_done = int(self.sampler.n_like), False

    def extend(self, n_eff: float, max_calls: int) -> None:
        """To nautilus's own `n_eff`, or until it has made `max_calls` in all."""
        sampler = self.sampler
        while True:
            self.is_done = sampler.run(
                n_eff=n_eff,
                n_like_max=max_calls,
                discard_exploration=True,
                timeout=_CHECKPOINT_SECONDS,
            )
            self.checkpoint.save(sampler)
            stage = f"n_eff {sampler.n_eff:.0f}" if sampler.explored else "exploring"
            _log.info("nested sampling: %d likelihood calls, %s", sampler.n_like, stage)
            if self.is_done or sampler.n_like >= max_calls:
                break
        if not self.is_done:
            sampler.discard_exploration = False  # It may be all that there is.
        self.draws = self._draws()

    def _draws(self) -> Weighted:
        """With the prior exactly that of the other methods."""
        cube, log_weight, _, blobs = self.sampler.posterior(return_blobs=True)
        kept = log_weight > log_weight.max() + _LIGHTEST_WEIGHT
        *extrinsic, log_likelihood = (blobs[name][kept] for name in blobs.dtype.names)
        source, log_ratio = self.target.sources(
            cube[kept], dict(zip(EXTRINSIC, extrinsic, strict=True))
        )
        n_calls = int(self.sampler.n_like)
        log_weight = log_weight[kept] + log_ratio + self.sampler.log_z + np.log(n_calls)
        draws = Weighted(source, log_likelihood, log_weight, n_calls, n_calls)
        draws = draws.only(np.isfinite(log_weight) & self.region.contains(source))
        # The quadrupole of the aligned spins is enough to tell which are too faint to count.
        event, plain = self.problem.event, self.problem.waveform.plain
        norms = RelativeBinning.around(event, plain, self.region.source.plain, _SNR_NODES)
        return draws.only(norms.with_snr(draws.source.plain)[1] > FAINTEST_SNR)
