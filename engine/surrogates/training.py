"""Fits a `Process` to a growing set of runs, starting each time from the last fit."""

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.surrogates import covariance
from pfail.engine.surrogates.censoring import Sites
from pfail.engine.surrogates.covariance import Features
from pfail.engine.surrogates.process import Process
from pfail.engine.surrogates.warp import WARP_PARAMETERS, Levels

_WARM_STEPS, _FRESH_STEPS = 15, 40
_RATES = WARP_PARAMETERS + covariance.RATES
_NUGGET = WARP_PARAMETERS + covariance.NUGGET
_RIDGE_PRICE = 1.5
"""The points, and the gain in log likelihood, that each parameter of a ridge must bring."""


class Trainer:
    """Maximises the marginal likelihood of one output by L-BFGS-B."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._unit: float | None = None
        self._plain: Floats | None = None
        self._ridged: Floats | None = None
        self._best: Floats | None = None

    def fit(
        self,
        features: Features,
        values: Floats,
        centre: float | None = None,
        *,
        restart: bool = True,
        extend: bool = True,
    ) -> Process:
        """`centre` is as for `Levels`: None means no warp.

        With `restart`, a fresh start competes with the last fit. With `extend`, so do a jump at
        the centre and ridges, once there are enough points.
        """
        levels = Levels(values, centre, self._unit)
        if np.ptp(values) > 0 and not levels.binary:
            self._unit = levels.unit
        search = _Search(features, levels, extend)
        extra = features.dimension * _ridge_count(features.dimension)
        ridges = extend and extra > 1 and not levels.binary and len(values) > _RIDGE_PRICE * extra
        ahead = self._best is self._ridged is not None
        # Between restarts only the model that is ahead is kept up to date.
        fits = [] if ridges and ahead and not restart else [self._fit_plain(search, restart)]
        if ridges and (ahead or restart or self._ridged is None):
            fits.append(self._fit_ridges(search, fits[0] if fits else None, restart))
        best = min(fits, key=lambda fit: fit.cost() + _RIDGE_PRICE * len(fit.parameters))
        self._best = best.parameters
        return best

    def condition(self, features: Features, values: Floats, centre: float | None = None) -> Process:
        """The process on other data, with the parameters of the last `fit`."""
        assert self._best is not None
        search = _Search(features, Levels(values, centre, self._unit), jump=True)
        return search.process(self._best)

    def _fit_plain(self, search: "_Search", restart: bool) -> Process:
        if self._plain is None:
            starts = [(_first_guess(search.features.dimension), _FRESH_STEPS)]
        else:
            starts = [(self._plain, _WARM_STEPS)]
        if restart:
            starts.append((self._fresh_guess(search), _FRESH_STEPS))
        plain = search.best(starts)
        self._plain = plain.parameters
        return plain

    def _fresh_guess(self, search: "_Search") -> Floats:
        guess, rng = _first_guess(search.features.dimension), self._rng
        guess[0] = rng.choice([search.warp_bounds[0, 0] + 2, 1, 3.5])
        guess[2:WARP_PARAMETERS] = 1
        guess[_NUGGET] = rng.choice([-12, -7, -4])
        guess[WARP_PARAMETERS + covariance.BLEND] = rng.choice([0, 0.5, 1])
        guess[_RATES:] += rng.uniform(-0.5, 1.2)
        return guess

    def _fit_ridges(self, search: "_Search", plain: Process | None, restart: bool) -> Process:
        starts = [] if self._ridged is None else [(self._ridged, 25)]
        if plain is not None and (restart or not starts):
            dimension = plain.features.dimension
            directions = main_directions(plain, self._rng)[0][: _ridge_count(dimension)]
            guess = np.concatenate([plain.parameters, 0.2 * directions.T.ravel()])
            guess[_RATES : _RATES + dimension] = covariance.usual_rate(dimension) - 1
            guess[WARP_PARAMETERS + covariance.SMOOTH : _NUGGET + 1] = -1, -2, -9
            starts.append((guess, 60))
        ridged = search.best(starts)
        self._ridged = ridged.parameters
        return ridged


def main_directions(process: Process, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The directions, as rows, along which the mean varies most, and the strength of each."""
    dimension = process.features.dimension
    at = process.features[rng.permutation(len(process.features))[:60]]
    steps = 0.05 * np.vstack([np.zeros(dimension), np.eye(dimension)])
    views = ((view[:, None] + steps).reshape(-1, dimension) for view in (at.scores, at.physical))
    means = process.mean(Features(*views)).reshape(len(at), -1)
    slopes = means[:, 1:] - means[:, :1]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    return directions, strengths


def _first_guess(dimension: int) -> Floats:
    return np.concatenate([[2.0, 0, 0, 0], covariance.first_guess(dimension)])


def _ridge_count(dimension: int) -> int:
    return min(dimension, 3) if dimension <= 20 else 1


class _Search:
    """Descents on one set of data."""

    def __init__(self, features: Features, levels: Levels, jump: bool) -> None:
        self.features, self._levels = features, levels
        self.warp_bounds = levels.bounds(jump=jump)

    def best(self, starts: list[tuple[Floats, int]]) -> Process:
        return min((self._descend(*start) for start in starts), key=Process.cost)

    def process(self, parameters: Floats) -> Process:
        """With the nugget raised as far as rounding demands."""
        parameters = np.clip(parameters, *self._bounds(parameters).T)
        for _ in range(20):
            try:
                return Process(self.features, self._levels, parameters)
            except np.linalg.LinAlgError:
                parameters[_NUGGET] += 2
        return Process(self.features, self._levels, parameters)

    def _descend(self, start: Floats, steps: int) -> Process:
        from scipy.optimize import minimize

        process = self.process(start)
        # Sites hold only near the parameters that made them, so they are renewed on the way.
        legs = 1 + steps // 15 if self._levels.sides.any() else 1
        for _ in range(legs):
            found = minimize(
                self._cost,
                process.parameters,
                args=(process.sites,),
                jac=True,
                method="L-BFGS-B",
                bounds=self._bounds(start),
                options={"maxiter": steps // legs, "maxfun": steps // legs + 10, "ftol": 1e-5},
            )
            process = self.process(found.x)
        return process

    def _cost(self, parameters: Floats, sites: Sites) -> tuple[float, Floats]:
        try:
            process = Process(self.features, self._levels, parameters, sites)
        except np.linalg.LinAlgError:
            return 1e9, np.zeros_like(parameters)
        # The unit drops out, so that the relative tolerance does not depend on it.
        units = len(process.warp.exact) * np.log(self._levels.unit)
        return process.cost() - units, process.cost_gradient()

    def _bounds(self, parameters: Floats) -> Floats:
        dimension = self.features.dimension
        ridges = (len(parameters) - _RATES) // dimension - 1
        return np.vstack([self.warp_bounds, covariance.parameter_bounds(dimension, ridges)])
