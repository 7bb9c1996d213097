"""A Gaussian process on a warped output, for given parameters. `training` finds those."""

import numpy as np
from scipy.linalg import blas

from pfail.engine.arrays import Floats
from pfail.engine.surrogates import kernels
from pfail.engine.surrogates.censoring import NO_SITES, Sites, censored_sites
from pfail.engine.surrogates.covariance import JITTER, Covariance, Features
from pfail.engine.surrogates.warp import WARP_PARAMETERS, Levels, Warp

_BLOCK_NUMBERS = 40_000


class Process:
    """The posterior given `levels`' values at `features`. All predictions are latent values.

    `warp.from_latent` turns them into outputs. `parameters` are the warp's, then the covariance's.
    `sites` stand for the censored values, and are worked out unless given. Raises `LinAlgError`
    for parameters that give no valid covariance.
    """

    def __init__(
        self, features: Features, levels: Levels, parameters: Floats, sites: Sites | None = None
    ) -> None:
        self.features, self.parameters = features, parameters
        self.warp = Warp(levels, parameters[:WARP_PARAMETERS])
        self._prior = Covariance(parameters[WARP_PARAMETERS:], features.dimension)
        self.nugget = self._prior.nugget
        """The latent variance of what the process cannot follow, noise above all."""
        self._gram = self._prior.among(features)
        self._exact = levels.sides == 0
        self.sites = sites or self._find_sites()
        latent = np.empty(len(features))
        latent[self._exact], latent[~self._exact] = self.warp.exact, self.sites.values
        censored = np.flatnonzero(~self._exact)
        self._gram.matrix[censored, censored] += self.sites.variances
        whitener = kernels.whitener(self._gram.matrix)
        if whitener is None:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        self._whitener, self._white = whitener, whitener @ latent
        self._weights = self._white @ whitener

    def cost(self) -> float:
        """The negative log posterior of the parameters, with the values in their own units."""
        misfit = self._white @ self._white / 2 - np.log(self._whitener.diagonal()).sum()
        return float(misfit) + self.sites.cost + self.warp.cost() + self._prior.cost()

    def cost_gradient(self) -> Floats:
        pull = (self._whitener.T @ self._whitener - np.outer(self._weights, self._weights)) / 2
        by_warp = self.warp.gradient(self._weights[self._exact])
        return np.concatenate([by_warp, self._prior.gradient(self._gram, pull)])

    def mean(self, at: Features) -> Floats:
        parts = [self._prior.between(part, self.features) @ self._weights for part in self._cut(at)]
        return np.concatenate(parts)

    def predict(self, at: Features) -> tuple[Floats, Floats]:
        """The mean and the variance, which leaves out the `nugget`."""
        means, variances = [], []
        for part in self._cut(at):
            cross, prior = self._prior.between(part, self.features), self._prior.variance(part)
            means.append(cross @ self._weights)
            white = self._whitened(cross)
            variances.append(
                np.maximum(prior - np.einsum("ij,ij->j", white, white), JITTER * prior)
            )
        return np.concatenate(means), np.concatenate(variances)

    def covariance(self, at: Features) -> Floats:
        """Among the points, without the `nugget`."""
        white = self._whitened(self._prior.between(at, self.features))
        return self._prior.between(at, at) - white.T @ white

    def _whitened(self, cross: Floats) -> Floats:
        white: Floats = blas.dtrmm(1.0, self._whitener, cross.T, lower=1, overwrite_b=1)
        return white

    def _cut(self, at: Features) -> list[Features]:
        """Blocks that stay in the processor's cache."""
        size = max(_BLOCK_NUMBERS // len(self.features), 128)
        return [at[start : start + size] for start in range(0, max(len(at), 1), size)]

    def _find_sites(self) -> Sites:
        if self._exact.all():
            return NO_SITES
        levels = self.warp.levels
        limits = self.warp.to_latent(levels.centre + levels.unit * levels.relative)
        if not levels.binary:
            return censored_sites(self._gram.matrix, limits, levels.sides)
        # Signs alone leave the scale free, so the first value fixes it.
        limits[0] = levels.sides[0]
        rest = censored_sites(self._gram.matrix, limits, np.append(0, levels.sides[1:]))
        return Sites(np.append(limits[0], rest.values), np.append(0, rest.variances), rest.cost)


def most_informative(
    covariances: list[Floats], nuggets: list[float], weights: Floats, count: int, given: int = 0
) -> list[int]:
    """Choose `count` of n points, greedily, so that their runs explain most of the others' doubt.

    Each output has an (n, n) posterior covariance, a nugget, and a row in the (outputs, n)
    `weights`. The first `given` points are being run already.
    """
    remaining = np.array(covariances)
    noise = np.array(nuggets)[:, None] + 1e-300
    first = np.einsum("kii->ki", remaining).clip(0) + noise
    chosen: list[int] = []
    for step in range(min(given + count, weights.shape[1])):
        variance = np.einsum("kii->ki", remaining).clip(0) + noise
        best = step
        if step >= given:
            worth = weights / np.sqrt(first * variance)
            gain = np.sum(
                np.einsum("kij,kij,kj->ki", remaining, remaining, worth) / variance, axis=0
            )
            gain[chosen] = -1
            best = int(gain.argmax())
        chosen.append(best)
        column = remaining[:, best] / np.sqrt(variance[:, best, None])
        remaining -= column[:, :, None] * column[:, None, :]
    return chosen[given:]
