"""Interpolation of samples at 0, 1, 2, …, as weights on the samples near each position."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.weights import lagrange_weights

SINC_REACH = 64
# The Gaussian's width balances its two errors at 1e-13, for spectra up to 0.7 of Nyquist's limit.
_SINC_VARIANCE = SINC_REACH / (0.3 * np.pi)
_POLYNOMIAL_POINTS = 8
_BLOCK = 4096


def band_limited(samples: Array, positions: Array) -> Array:
    """Sinc interpolation along the first axis. It needs SINC_REACH samples on either side."""
    results = []
    for block in np.array_split(positions, len(positions) // _BLOCK + 1):
        nodes = block.astype(int)[:, None] + np.arange(1 - SINC_REACH, SINC_REACH + 1)
        offsets = block[:, None] - nodes
        weights = np.sinc(offsets) * np.exp(-(offsets**2) / (2 * _SINC_VARIANCE))
        results.append(np.einsum("pn,pn...->p...", weights, samples[nodes]))
    return np.concatenate(results)


def polynomial(samples: Array, positions: Array, axis: int = 0) -> Array:
    """Interpolation through the eight nearest samples, for data that ends abruptly."""
    samples = np.moveaxis(samples, axis, -1)
    count = min(_POLYNOMIAL_POINTS, samples.shape[-1])
    first = np.clip(positions.astype(int) - (count - 1) // 2, 0, samples.shape[-1] - count)
    result = np.zeros((*samples.shape[:-1], len(positions)), np.result_type(samples, float))
    for node, weights in enumerate(lagrange_weights(count - 1, positions - first).T):
        result += weights * samples[..., first + node]
    return np.moveaxis(result, -1, axis)
