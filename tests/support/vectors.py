"""Vector fields summed in Cartesian components, with nothing from the package but its arguments."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import gpuarray as ga

ETA = 376.730313412


def unit_vectors(theta_deg, phi_deg):
    """û, θ̂ and φ̂ of the angles as they are given."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    out = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)
    around = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)
    return out, np.cross(around, out), around


def wire(axis, length=0.0):
    """A dipole's Cartesian field, with a peak of 1."""
    axis = np.asarray(axis, float)

    def field(u):
        c = (u @ axis)[..., None]
        shape = 1.0
        if length:
            shape = np.sinc(length / 2 * (1 + c)) * np.sinc(length / 2 * (1 - c))
            shape = shape / np.sinc(length / 2) ** 2
        return shape * (c * u - axis)

    return field


def patch(x, y, q=1.0):
    """cos^q θ in front, times x and y of Ludwig's third definition."""

    def field(u):
        bend = (u + [0, 0, 1]) / np.maximum(1 + u[..., 2:], 1e-3)  # noqa: RUF005
        along = x * ([1, 0, 0] - u[..., :1] * bend) + y * ([0, 1, 0] - u[..., 1:2] * bend)
        return np.maximum(u[..., 2:], 0) ** q * along

    return field


def frames(normals=None, roll_deg=0.0):
    """Each element's axes as columns: Rz(φ) Ry(θ) Rz(roll)."""
    x, y, z = np.moveaxis(np.atleast_2d([0, 0, 1.0] if normals is None else normals), -1, 0)
    turns = np.broadcast_arrays(
        np.arctan2(y, x), np.arctan2(np.hypot(x, y), z), np.radians(roll_deg)
    )
    return Rotation.from_euler("ZYZ", np.stack(turns, -1)).as_matrix()


def cartesian(positions, axes, fields, weights, u):
    """Σ w R f(Rᵀû) exp(j2π r·û). `fields` is one function, or one for each element."""
    axes = np.broadcast_to(axes, (len(positions), 3, 3))
    fields = fields if isinstance(fields, list) else [fields] * len(positions)
    terms = [
        f(u @ turn) @ turn.T * np.exp(2j * np.pi * u @ place)[..., None]
        for f, turn, place in zip(fields, axes, positions, strict=True)
    ]
    return np.tensordot(weights, terms, 1)


def on_angles(positions, axes, fields, weights, theta_deg, phi_deg):
    """E_θ and E_φ."""
    u, down, around = unit_vectors(theta_deg, phi_deg)
    total = cartesian(positions, axes, fields, weights, u)
    return (total * down).sum(-1), (total * around).sum(-1)


def sphere_rule(count=48):
    """θ, φ and the weights of the mean over the sphere, with a break at the horizon."""
    x, shares = np.polynomial.legendre.leggauss(count // 2)
    theta = np.r_[x + 1, x + 3] * 45
    shares = np.tile(shares, 2) * np.sin(np.radians(theta)) * np.pi / (16 * count)
    return theta[:, None], np.arange(2 * count) * 180 / count, shares[:, None]


def highest(power):
    """The greatest of a function of θ and φ in degrees, from a grid and then ever finer ones."""
    theta, phi, reach = 90.0, 180.0, np.array([90.0, 180.0])
    for count in (181, *[21] * 8):
        down, around = np.linspace(-reach, reach, count).T + np.array([[theta], [phi]])
        values = power(down[:, None], around)
        i, j = divmod(values.argmax(), count)
        theta, phi, reach = down[i], around[j], 4 * reach / (count - 1)
    return values.max()


def nec(name):
    """One of NEC-2's solutions, with its geometry and embedded element."""
    case = dict(np.load(Path(__file__).with_name("nec") / f"nec_{name}.npz"))
    geometry = ga.Geometry(case["positions"])
    tables = (case[key] for key in ("theta_deg", "phi_deg", "e_theta", "e_phi"))
    options = {"phase_origin": "array", "zero_outside": bool(case["ground"])}
    return case, geometry, ga.elements.embedded(geometry, *tables, **options)
