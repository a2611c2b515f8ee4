"""The figures of merit of a beam, from its search, its mean power and its weights."""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Array, Backend
from .._core import rows_of
from .._kernels.portable import Doubles, Integers, PortableKernel, after, fetch, save, shared, total
from .._kernels.vector import Vector3
from .._model import ArrayModel
from ._results import FIGURES
from .power import mean_power
from .search import Beam, SearchOptions, measure

SOUND, SILENT, FAILED = 0.0, 1.0, 2.0
"""Why a row with live weights has no figures: it radiates nothing, or its search failed."""

_COLUMNS = len(FIGURES) + 1
_DEGREES = 180 / math.pi


def beam_figures(be: Backend, array: ArrayModel, options: SearchOptions) -> Array:
    """The `FIGURES` of a normalised batch and that reason, ``(*batch, 14)``, on the backend."""
    beams, weights = measure(be, array, options), be.asarray(array.weights)
    batch, mean = beams.shape[:-1], np.ones(array.batch)
    if options.goal == "metrics":
        mean = be.asarray(mean_power(be, array.whole(), may_be_nan=True))
    rows = np.stack([rows_of(x, batch) for x in (array.batch, weights.shape[:-1])], axis=1)
    out, size = be.xp.empty((*batch, _COLUMNS)), weights.shape[-1]
    job = _FiguresJob(beams, mean, weights, size, weights.itemsize // 8, rows, out)
    fill_figures(be, job, len(rows), 100 + 2 * size)
    return out


def lobe_figures(be: Backend, lobes: Array) -> Array:
    """The fields of `Lobes` along a last axis, from each lobe's power and unit vector."""
    out = be.xp.empty((*lobes.shape[:-1], 5))
    fill_lobes(be, _LobesJob(lobes, lobes.shape[-2], out), out.size // 5, 60)
    return out


class _FiguresJob(NamedTuple):
    beams: Doubles
    mean: Doubles
    weights: Doubles  # with as many `parts` as they have
    size: int
    parts: int
    rows: Integers  # (rows, 2): each one's mean and weights
    out: Doubles


@PortableKernel
def fill_figures(job: _FiguresJob, row: int) -> None:
    weights = after(job.weights, job.rows[2 * row + 1] * job.size * job.parts)
    out = after(job.out, _COLUMNS * row)
    live = size = energy = 0.0
    for n in shared(0, job.size):
        x, y = weights[job.parts * n], weights[2 * n + 1] if job.parts == 2 else 0.0
        live += x != 0 or y != 0
        size, energy = size + math.sqrt(x * x + y * y), energy + (x * x + y * y)
    live, size, energy = total(live), total(size), total(energy)
    beam, mean = fetch(job.beams, row, Beam), job.mean[job.rows[2 * row]]
    if beam.power > 0 and energy > 0 and not mean <= 0 and not math.isnan(beam.sll_db):
        _save_angles(out, Vector3(beam.x, beam.y, beam.z))
        out[4], out[5] = beam.hpbw_deg, beam.fnbw_deg
        out[6], out[7] = beam.hpbw_cross_deg, beam.fnbw_cross_deg
        out[8], out[9] = beam.sll_db, beam.grating_lobes
        out[10], out[11] = beam.power / mean, 10 * math.log10(beam.power / mean)
        out[12], out[_COLUMNS - 1] = size * size / (live * energy), SOUND
        return
    for i in range(_COLUMNS - 1):
        out[i] = math.nan
    out[_COLUMNS - 1] = SOUND if energy == 0 else FAILED if math.isnan(beam.power) else SILENT


class _LobesJob(NamedTuple):
    lobes: Doubles
    width: int  # in each row
    out: Doubles


@PortableKernel
def fill_lobes(job: _LobesJob, item: int) -> None:
    power, top = job.lobes[4 * item], job.lobes[4 * (item - item % job.width)]
    out = after(job.out, 5 * item)
    if power > 0:
        _save_angles(out, fetch(after(job.lobes, 4 * item + 1), 0, Vector3))
        out[4] = 10 * math.log10(power / top) if power < top else 0.0
        return
    for i in range(5):
        out[i] = math.nan


def _save_angles(out: Doubles, at: Vector3) -> None:
    """θ, φ, azimuth and elevation in degrees."""
    level = math.hypot(at.x, at.y)
    theta = math.atan2(level, at.z) * _DEGREES
    az = 0.0 if level < 1e-8 else math.atan2(at.y, at.x) * _DEGREES
    # Rounding must not carry an angle across its seam.
    save(out, 0, (theta, az + 360 if az < -1e-7 else abs(az)))
    save(out, 1, (180.0 if az < 1e-7 - 180 else az + 0.0, 90 - theta))
