"""The predictor: a guess for the next slice."""

import numpy as np

from hpcnegf.arrays import dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.slice import Parts, Slice
from hpcnegf.schemes.multistep.tile_store import TileStore


def extrapolate(G: TileStore, step: int) -> Slice:
    order, lags = G.grid.order, G.full_lags(step)
    G.require_holds(step - 1, max(lags - 1, order + 1))
    if lags < order + 2:
        raise InputError(f"A memory of {lags - 1} is too short for order {order}.")
    partner = None if G.partner is None else G.as_slice(step, _extrapolate(G.partner, G, step))
    return G.as_slice(step, _extrapolate(G, G.conjugate, step), partner)


def _extrapolate(G: TileStore, conjugate: TileStore, step: int) -> Parts:
    weights, lags = G.rules.extrapolation, G.full_lags(step)
    lengths = [G.lags(step - age) for age in range(1, len(weights) + 1)]
    rows, common = _older_rows(G, step, sum(lengths)), min(lengths[-1], lags)
    if common == lags:
        numbers = rows.reshape(G.count, 2, len(weights), lags * G.size**2).view(float)
        result = (weights @ numbers).view(complex).reshape(G.count, 2, lags, G.size, G.size)
    else:
        starts = np.cumsum([0, *lengths[:-1]])
        result = np.zeros((G.count, 2, lags, G.size, G.size), complex)
        for weight, start in zip(weights, starts, strict=True):
            result[:, :, :common] += weight * rows[:, :, start : start + common]
        age, lag = np.arange(1, len(weights) + 1)[:, None], np.arange(common, lags)
        positions = starts[np.minimum(age, lag) - 1] + np.abs(lag - age)
        values = rows[:, :, positions]
        if common < len(weights):  # just after the start-up the stencil crosses the diagonal
            mirrored = _older_rows(conjugate, step, sum(lengths))[:, :, positions]
            values = np.where((age > lag)[:, :, None, None], -dagger(mirrored), values)
        result[:, :, common:] = (weights[:, None, None, None] * values).sum(axis=2)
    parts = {"retarded": result[:, 0], "lesser": result[:, 1]}
    if G.mixed is not None and G.has_mixed(step):
        older = G.mixed[:, step - len(weights) : step]
        parts["mixed"] = (weights[::-1, None, None, None] * older).sum(axis=1).swapaxes(1, 2)
    return parts


def _older_rows(G: TileStore, step: int, length: int) -> np.ndarray:
    return G.read_rows(step - 1, step - 1 - G.oldest, G.memory + 1, length)
