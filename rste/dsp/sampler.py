"""Drawing from a posterior of any shape, by sequential Monte Carlo."""

from collections.abc import Callable

import numpy as np

from rste.dsp.filters import Floats

LogDensity = Callable[[Floats], Floats]  # of points x dimensions

_MOST_STAGES = 25
_MOVES = 3
_KEPT_SHARE = 0.3  # of the points, in effect, at each stage


def draw_posterior(
    points: Floats,
    log_prior: LogDensity,
    log_likelihood: LogDensity,
    rng: np.random.Generator,
    rounds: int,
) -> Floats:
    """Turn points drawn from the prior into `rounds` times as many from the posterior.

    The likelihood is brought in by stages (Del Moral, Doucet and Jasra, 2006). Between them the
    points take Metropolis steps along their own differences (ter Braak, 2006).
    """
    count, power = len(points), 0.0
    prior, fit = log_prior(points), log_likelihood(points)

    def move() -> Floats:
        nonlocal points, prior, fit
        sizes = 10 ** rng.uniform(-1, 0.1, (count, 1))
        moved = points + sizes * (points[rng.permutation(count)] - points[rng.permutation(count)])
        new_prior, new_fit = log_prior(moved), log_likelihood(moved)
        taken = new_prior - prior + power * (new_fit - fit) > -rng.exponential(size=count)
        points = np.where(taken[:, None], moved, points)
        prior, fit = np.where(taken, new_prior, prior), np.where(taken, new_fit, fit)
        return points

    for _ in range(_MOST_STAGES):
        steps = (1 - power) * np.geomspace(1, 1e-8, 54)
        weights = np.exp(np.outer(steps, fit - fit.max()))
        kept = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) / count
        choice = int(np.argmax(np.append(kept[:-1] >= _KEPT_SHARE, True)))
        power += steps[choice]
        shares = np.cumsum(weights[choice])
        chosen = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
        points, prior, fit = points[chosen], prior[chosen], fit[chosen]
        for _ in range(_MOVES):
            move()
        if choice == 0:
            break
    return np.vstack([move() for _ in range(rounds)])
