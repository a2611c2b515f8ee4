"""Expected values that owe nothing to the package: 50-digit cases, and a long-double sum."""

import json
from pathlib import Path

import numpy as np
import pytest

PI = 4 * np.arctan(np.longdouble(1))
_CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text())["cases"]


def cases(kind):
    """Parametrise a test over the (inputs, expected) of one kind of reference case."""
    chosen = [case for case in _CASES if case["kind"] == kind]
    assert chosen, kind
    values = [(case["inputs"], case["expected"]) for case in chosen]
    return pytest.mark.parametrize(("inputs", "expected"), values, ids=[c["id"] for c in chosen])


def unit_vectors(theta_deg, phi_deg=0):
    theta, phi = (np.asarray(a, np.longdouble) * PI / 180 for a in (theta_deg, phi_deg))
    parts = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def plain_sum(positions, weights, vectors):
    """Σ w exp(j2π r·û) for positions (*batch, N, 3), weights (*batch, N) and vectors (..., 3)."""
    vectors = np.asarray(vectors, np.longdouble)
    turns = np.asarray(positions, np.longdouble) @ vectors.reshape(-1, 3).T
    phasors = np.exp(2j * np.pi * (turns - np.rint(turns)).astype(float)).astype(np.clongdouble)
    total = (np.asarray(weights, np.clongdouble)[..., None, :] @ phasors)[..., 0, :]
    return total.astype(complex).reshape(total.shape[:-1] + vectors.shape[:-1])


def allowed_error(positions, weights, dtype=np.complex128):
    """The accuracy contract for an array factor, with the shape of the weights' batch."""
    reach = np.linalg.norm(positions, axis=-1).max()
    relative = 2e-5 if dtype == np.complex64 else 1e-12 + 4e-15 * reach
    return relative * np.abs(weights).sum(axis=-1)


def case_positions(inputs):
    if "positions" in inputs:
        return np.array(inputs["positions"], float)
    if grid := inputs.get("grid"):
        x, y = np.mgrid[: grid["nx"], : grid["ny"]].reshape(2, -1)
        return np.column_stack([x * grid["dx"], y * grid["dy"], 0 * x])
    if ring := inputs.get("ring"):
        return ring["radius"] * unit_vectors(90, np.arange(ring["n"]) * 360 / ring["n"]).astype(
            float
        )
    z = inputs["z"] if "z" in inputs else np.arange(inputs["n"]) * inputs["spacing"]
    return np.outer(z, [0.0, 0.0, 1.0])


def case_weights(inputs):
    from scipy.special import comb

    positions = case_positions(inputs)
    n = np.arange(len(positions))
    taper = inputs.get("taper", {"name": "uniform"})
    if "weights" in inputs:
        weights = np.array(inputs["weights"]) @ [1, 1j]
    elif taper["name"] == "dolph":
        weights = chebwin(len(n), taper["sidelobe_db"])
    else:
        weights = {
            "uniform": np.ones(len(n)),
            "binomial": comb(n[-1], n) / comb(n[-1], n).max(),
            "triangular": (1 + np.minimum(n, n[::-1])) / ((len(n) + 1) // 2),
            "edge": 1.0 * (np.minimum(n, n[::-1]) == 0),
        }[taper["name"]]
    if "steer_deg" in inputs:
        turns = (positions @ unit_vectors(*inputs["steer_deg"])).astype(float)
        return weights * np.exp(-2j * np.pi * turns)
    return weights * np.exp(1j * n * np.radians(inputs.get("beta_deg", 0)))


def chebwin(n, level_db):
    """SciPy's window, without its warning, which is meant for spectral analysis."""
    import warnings

    from scipy.signal import windows

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return windows.chebwin(n, level_db)
