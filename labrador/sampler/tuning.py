"""Every choice of how `refined` spends its draws.

These decide what a run costs and which modes it can find. None biases a result: a draw's weight is
exact whatever proposed it. `benchmarks/test_ablation.py` measures what each way of finding a mode
adds, by setting its share or its number to zero.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tuning:
    # Regions of chirp mass.

    # Of the evidence. A region with less moves no quoted quantile, and is left out.
    negligible: float = 0.003
    # In ln B. A trigger's promise is a guess, so one that is this far behind is still followed.
    margin: float = 12.0
    # The same for one that is to lead a region of noise, whose promise is seldom too low.
    faint_margin: float = 7.0
    # In ln B: how much more a rival signal may gain from a richer model than the best one does.
    rival_gain: float = 6.0
    # That are tried. It bounds the time in data that are full of glitches.
    most_regions: int = 12
    # How far a region extends to either side of its seeds, in their own range of ln(chirp mass).
    # Each is tried in turn, until the posterior lies clear of the ends.
    reaches: tuple[float, ...] = (0.5, 2.0, 8.0)

    # The most minor modes of a richer model that get regions of their own. Each costs a survey.
    minor_modes: int = 2

    # The seeds of a survey, as numbers of draws.

    # Around the triggers' ridges, or around what the poorer model found.
    seed_draws: int = 1280
    # In rounds: of the climb to the best aligned fit at each chirp mass, for a richer model's sake.
    band_rounds: int = 5
    # For each aligned fit, of the binaries whose precession harmonics are matched to it. They find
    # the narrow modes of strong precession, which lie far from any aligned fit.
    matched_binaries: int = 1024
    # The same, for binaries that follow the fit only to within some radians.
    loosely_matched_binaries: int = 2048
    # In ln L. If a richer model gains this much, the poorer one was no guide to where it may fit,
    # and the survey starts again from the prior.
    unguided_gain: float = 10.0
    # The same if another library's model loses this much ln B: its posterior may lie elsewhere.
    unguided_loss: float = 5.0

    # The loop.

    # Of the likelihood, in a survey. Every mode is then broader, and a faint one has more weight.
    survey_power: float = 0.5
    # The effective size at that power that ends a survey.
    survey_size: float = 150
    # The fewest and the most. A first round's best point may be only the flank of a mode.
    survey_rounds: tuple[int, int] = (3, 20)
    # Draws between two fits of a proposal, so that fitting costs a fraction of drawing. A cheap
    # integral has twice as many once its survey is done, if its draws may be reported.
    round_draws: int = 512
    # Of all the draws so far, if that is more. A fit takes the longer, the more there are.
    round_share: float = 0.12
    # Weights are flattened to this effective size, so that a proposal narrows gradually.
    fitted_size: float = 160
    # Of all the draws so far, if that is more. A posterior that a few components cannot follow
    # then gets more of them, which its own effective size would never pay for.
    fitted_share: float = 0.04
    # The effective size that ends the adaptation. More would cost more draws than it saves.
    adapted_size: float = 800
    # The same for any region after the first. With much less, a minor mode gets too little weight.
    rival_size: float = 300
    # The same for a model that only leads to a richer one, and whose draws are never reported.
    leading_size: float = 400
    # The most draws that a proposal is fitted to. It bounds the memory of a long run.
    remembered_draws: int = 200_000
    # The draws before any is kept. A harder posterior goes on adapting as it is drawn from.
    most_adapting: int = 16_000
    # The effective points that each component of a proposal needs, for each dimension.
    component_size: float = 17
    # The fewest can follow a bent posterior, and the most bound the time of a density.
    components: tuple[int, int] = (3, 48)

    # A stratum is unresolved if its log density comes within this of the highest, so that with as
    # much volume it would hold a few per cent, and it has less than this effective size.
    stratum_depth: float = 4.0
    stratum_size: float = 12

    # The parts of a proposal beside the fitted mixture, as shares of its draws.

    # The fitted mixture at twice its width, which bounds the weights in the tails.
    broad_share: float = 0.05
    # The seeds again, so that nothing that they covered is ever without draws.
    seed_share: float = 0.03
    # Where the target is high and few draws have gone: while exploring, in draws that are kept, and
    # while a stratum is unresolved.
    scout_shares: tuple[float, float, float] = (0.2, 0.05, 0.5)
    # Narrow components on any landmarks that the draws have missed.
    spot_share: float = 0.35

    # The draws that are kept.

    # In rounds. A shorter run has not met its largest weights yet.
    fewest_rounds: int = 4
    # If the first draws are less efficient than this, it pays to adapt further and start again.
    poor_efficiency: float = 0.1
    # The fewest and the most draws of a later stage, as shares of all since the first began. After
    # a long search, a short stage could pass by luck.
    stage_shares: tuple[float, float] = (0.25, 0.5)
    # The draws that adapt between two stages, as a share of the most that the first might have had.
    adapting_share: float = 0.5
    # In stages. With fewer draws left, a stage goes on however poor it is, and is the last.
    room: int = 3

    @property
    def thrifty(self) -> "Tuning":
        """For a model whose every call counts, and whose guide has found most modes already. Most
        draws of a stage are spared their call, so it may be less efficient."""
        return replace(
            self,
            seed_draws=384,
            round_draws=256,
            survey_rounds=(0, self.survey_rounds[1]),
            survey_size=60,
            fitted_size=120,
            adapted_size=150,
            rival_size=60,
            stratum_size=3,
            most_adapting=4000,
            poor_efficiency=0.04,
        )
