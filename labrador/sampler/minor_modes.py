"""Which of an aligned region's lesser fits get regions of their own under a richer model.

A fit that has next to no weight with aligned spins can become a mode with several per cent of the
posterior. Such a mode is narrow. In one survey with the main mode it would get too few draws to
show its weight, so the region is cut in chirp mass between them. If the minor mode then reaches
that cut, the main one's survey has most likely missed the rest of it, and the cut is moved.
"""

from itertools import pairwise

import numpy as np

from labrador.sampler.matching import EVIDENT, Match
from labrador.sampler.region import Region, Span
from labrador.weights import edge_share, normalized, quantiles

_CORE = (0.05, 0.95)  # Quantiles of the aligned chirp mass. The main mode's survey covers these.
# Of a `Match.lead`, at which a mode has about 1% of the weight, and at which it is the main one.
_LEAST_LEAD, _MOST_LEAD = -2.0, 10.0
_MOST_EQUAL = 0.5  # In mass ratio. Above it, precession and higher modes make no mode narrow.
_APART = 0.2  # In ln(chirp mass). Nearer matches share a region.
_AT_THE_CUT = 0.001  # Of both regions' weight. With so much there, ten times as much may be beyond.
_KEPT = (0.03, 0.97)  # Quantiles of the main mode's chirp mass, to which a cut may move.


def divided(
    aligned: Region, matches: list[Match], bounds: Span, most: int
) -> list[tuple[Match | None, Span]]:
    """Parts of `bounds`: first the main mode's, and then up to `most` with the match of each."""
    pool, chosen = aligned.adaptation.pool, list[Match]()
    low, high = quantiles(pool.weighted.source.chirp_mass, normalized(pool.log_weight), _CORE)
    if max((match.lead for match in matches), default=0) < _MOST_LEAD:
        for match in sorted(matches, key=lambda match: -match.lead):
            is_apart = all(abs(np.log(match.chirp_mass / x.chirp_mass)) > _APART for x in chosen)
            is_promising = match.gain > EVIDENT and match.lead > _LEAST_LEAD
            is_narrow = match.mass_ratio < _MOST_EQUAL
            if is_promising and is_narrow and is_apart and not low < match.chirp_mass < high:
                chosen.append(match)
    places: list[tuple[float, float, Match | None]] = [(low, high, None)]
    places += [(match.chirp_mass, match.chirp_mass, match) for match in chosen[:most]]
    places.sort(key=lambda place: place[0])
    cuts = [float(np.sqrt(left[1] * right[0])) for left, right in pairwise(places)]
    parts = zip(
        (place[2] for place in places), pairwise([bounds[0], *cuts, bounds[1]]), strict=True
    )
    return sorted(parts, key=lambda part: part[0] is not None)


def recut(main: Region, main_bounds: Span, minor: Region, bounds: Span) -> tuple[Span, Span] | None:
    """If the minor mode reaches a cut between them: the main region's new span, and the minor one's
    new `bounds`."""
    pool, is_heavier = minor.adaptation.pool, bounds[0] == main_bounds[1]
    if not (len(pool) and minor.is_signal and (is_heavier or bounds[1] == main_bounds[0])):
        return None
    share = normalized(np.array([minor.log_evidence, main.log_evidence]))[0]
    masses, weight = pool.weighted.source.chirp_mass, normalized(pool.log_weight)
    if share * edge_share(masses, weight, bounds[not is_heavier], not is_heavier) < _AT_THE_CUT:
        return None
    pool = main.adaptation.pool
    low, high = quantiles(pool.weighted.source.chirp_mass, normalized(pool.log_weight), _KEPT)
    if is_heavier:
        return (main.span[0], high), (high, bounds[1])
    return (low, main.span[1]), (bounds[0], low)
