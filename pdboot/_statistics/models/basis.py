"""Linear algebra that every model shares. Coefficients that the rows do not determine are NaN."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pdboot import _arrays
from pdboot._typing import EPS, Bools, Floats

_COLLINEAR = 1e-7  # of the largest singular value, as in R's lm
_FLAT, _FROZEN = 1e-9, 1e-12  # curvatures, where the data's own are near 1
_TOUCHED = 1e-5  # a term's share in a flat direction


class Basis(NamedTuple):
    """The design's columns made orthonormal, so that a year or an epoch time loses no digits."""

    columns: Floats  # (lanes, terms, rows); zero for each dimension that the design lacks
    to_terms: Floats  # (lanes, terms, terms): from coefficients of these to those of the terms
    lacking: Bools  # (lanes, terms): those dimensions
    determined: Bools  # (lanes, terms)

    @classmethod
    def of(cls, design: Floats, shares: Floats) -> "Basis":
        """For ``design`` (lanes, terms, rows), and the rows' ``shares`` of the weight."""
        _, terms, rows = design.shape
        means = np.einsum("lpj,lj->lp", design, shares)
        ones = (design == 1).all(axis=-1)
        ones &= ones.cumsum(axis=-1) == 1
        # Beside an intercept, the other columns are centred. Their zeros are then exact.
        centres = means * (ones.any(axis=-1, keepdims=True) & ~ones)
        centred = design - centres[..., None]
        spreads = _arrays.norm(centred * np.sqrt(shares)[:, None])
        flat = spreads <= 64 * EPS * np.abs(centres)
        spreads = np.where(flat, np.where(centres == 0, 1, np.abs(centres)), spreads)
        centred *= (~flat / spreads)[..., None]
        to_terms = (np.eye(terms) - ones[:, :, None] * centres[:, None]) / spreads[:, None]

        triangle: Any = np.linalg.qr((centred * np.sqrt(shares)[:, None]).swapaxes(1, 2), "r")
        triangle = np.pad(triangle, [(0, 0), (0, max(0, terms - rows)), (0, 0)])
        _, sizes, axes = np.linalg.svd(triangle)
        lacking = sizes <= _COLLINEAR * sizes[:, :1]
        loadings = _unit(to_terms) @ axes.swapaxes(1, 2)
        noise = 1e-9 + 100 * (sizes * lacking).max(axis=-1, keepdims=True)
        determined = _arrays.norm(loadings * lacking[:, None]) <= noise
        whitening = axes * np.where(lacking, 0, 1 / sizes)[..., None]
        return cls(whitening @ centred, to_terms @ whitening.swapaxes(1, 2), lacking, determined)

    def lane(self, lane: int) -> "Basis":
        return Basis._make(values[lane : lane + 1] for values in self)

    def solved(self, curvature: Floats, score: Floats) -> tuple[Floats, Bools]:
        """Newton's step (lanes, any, terms), and the terms that the curvature leaves undetermined.

        A direction is flat if a resample lacks a level, or if the fit runs off to infinity there.
        """
        eye = np.eye(score.shape[-1])
        curvature = curvature + eye * (self.lacking[:, None, None] + 1e-15)
        known: Any = np.isfinite(curvature).all(axis=(-1, -2))
        curvature[~known] = eye
        try:
            inverse = np.linalg.inv(curvature)
        except np.linalg.LinAlgError:
            inverse = np.full(curvature.shape, np.inf)
        step, lost = np.einsum("lrab,lrb->lra", inverse, score), np.zeros(score.shape, bool)
        suspect = ~(np.abs(np.einsum("lraa->lra", inverse)).max(axis=-1) < 1e-3 / _FLAT)
        if suspect.any():
            sizes, axes = np.linalg.eigh(curvature[suspect])
            along = np.einsum("sab,sa->sb", axes, score[suspect])
            along = np.where(np.abs(sizes) > _FROZEN, along / sizes, 0)
            step[suspect] = np.einsum("sab,sb->sa", axes, along)
            loadings = _unit(self.to_terms)[suspect.nonzero()[0]] @ axes
            lost[suspect] = _arrays.norm(loadings * (np.abs(sizes) < _FLAT)[:, None]) > _TOUCHED
        return step, lost | ~known[..., None]

    def in_terms(self, coefficients: Floats, lost: Any) -> Floats:
        """From (lanes, any, terms) in this basis to the outputs, as (lanes * terms, any)."""
        found = coefficients @ self.to_terms.swapaxes(1, 2)
        found = np.where(lost | ~self.determined[:, None], np.nan, found)
        return found.swapaxes(1, 2).reshape(-1, found.shape[1])


def _unit(vectors: Floats) -> Floats:
    return np.nan_to_num(vectors / _arrays.norm(vectors)[..., None])


def pair_products(columns: Floats) -> Floats:
    """From (..., terms, rows) to the product of each pair of terms."""
    first, second = np.triu_indices(columns.shape[-2])
    return columns[..., first, :] * columns[..., second, :]


def symmetric(pairs: Floats, terms: int) -> Floats:
    """From sums of ``pair_products`` along the last axis to their matrices."""
    return pairs[..., _places(terms)]


@functools.cache
def _places(terms: int) -> Any:
    places = np.zeros((terms, terms), np.intp)
    places[np.triu_indices(terms)] = np.arange(terms * (terms + 1) // 2)
    return np.maximum(places, places.T)
