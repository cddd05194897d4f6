import numpy as np
import pytest

from hpcnegf.greens.zone import Zone, centred_momenta
from hpcnegf.numerics.point_group import operations_keeping, orbits

BONDS = {
    "square": [(1, 0), (0, 1)],
    "triangular": [(1, 0), (0, 1), (1, -1)],
    "triangular layer": [(1, 0, 0), (0, 1, 0), (1, 1, 0)],
    "cubic": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "bcc": [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)],
    "fcc": [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0), (0, 1, -1), (1, 0, -1)],
}


@pytest.mark.parametrize(
    ("name", "shape", "order"),
    [
        ("square", (6, 6), 8),
        ("square", (6, 4), 4),
        ("triangular", (6, 6), 12),
        ("triangular layer", (7, 7, 1), 12),
        ("cubic", (5, 5, 4), 16),
        ("bcc", (5, 5, 5), 48),
        ("fcc", (6, 6, 6), 48),
    ],
)
def test_a_lattice_has_its_group_and_the_sites_have_its_dual(name, shape, order):
    band = np.cos(centred_momenta(shape) @ np.transpose(BONDS[name])).sum(axis=1)
    group = operations_keeping(shape, np.unique(band.round(9), return_inverse=True)[1])
    assert len(group) == order
    zone = Zone(shape, orbits(shape, group))
    values = np.random.default_rng(0).normal(size=(zone.count, 2)) @ [1, 1j]
    expected = np.fft.ifftn(values[zone.classes].reshape(shape)).ravel()
    np.testing.assert_allclose(zone.on_sites(values)[zone.site_classes], expected, 0, 1e-14)
