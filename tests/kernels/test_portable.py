"""A portable kernel gives the same numbers as plain Python, under Numba and as CUDA."""

import math
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuarray._backend import select, to_numpy
from gpuarray._kernels.portable import (
    Doubles,
    Floats,
    Integers,
    PortableKernel,
    Strip,
    after,
    claim,
    cos_sin,
    fetch,
    floor,
    larger,
    largest,
    local,
    parts,
    picked,
    put,
    raise_to,
    save,
    shared,
    sqrt,
    strip,
    strips,
    total,
    zero_strip,
)
from gpuarray._kernels.vector import Vector3, cross
from tests.support.forms import every_form

RNG = np.random.default_rng(0)


class Arithmetic(NamedTuple):
    whole: Integers
    vectors: Doubles
    fixed: Vector3
    out: Doubles


@PortableKernel
def arithmetic(job: Arithmetic, item: int) -> None:
    n, out = job.whole[item], after(job.out, 12 * item)
    squares = local(5)
    for i in range(4, -1, -1):
        squares[i] = float(i * i)
    a, b = n / 2, 0.1
    a, b = b, a
    save(out, 0, cross(fetch(job.vectors, item, Vector3), job.fixed))
    out[3], out[4], out[5] = float(n // 3), float(n % 3), b
    out[6], out[7] = a + 1e-12, squares[abs(n) % 5]
    out[8], out[9] = 1.0 if -2 < n <= 3 else -math.inf, float(math.floor(n / 4))
    out[10], out[11] = min(b, 0.25), max(1.5, math.nan)


@pytest.mark.kernel
@every_form
def test_arithmetic_is_python_s(backend, form):
    n, vectors = np.arange(-70, 71), RNG.normal(size=(141, 3))
    with select(backend) as be:
        out = be.xp.empty((141, 12))
        arithmetic(be, Arithmetic(n, vectors, Vector3(1, 2, 3), out), 141, 10)
    assert_allclose(to_numpy(out)[:, :3], np.cross(vectors, [1, 2, 3]), atol=1e-14)
    expected = [n // 3, n % 3, n / 2, 0 * n + (0.1 + 1e-12), (abs(n) % 5) ** 2]
    expected += [np.where((n > -2) & (n <= 3), 1, -np.inf), n // 4, np.minimum(n / 2, 0.25)]
    assert_array_equal(to_numpy(out)[:, 3:].T, [*expected, 0 * n + 1.5])


class Sums(NamedTuple):
    size: int
    turns: Doubles
    weights: Floats
    products: Doubles
    out: Doubles


@PortableKernel
def sums(job: Sums, row: int) -> None:
    real = top = zero_strip()
    first, stop, count = row * job.size, (row + 1) * job.size, 0.0
    for at in strips(first, stop):
        cos, sin = cos_sin(strip(job.turns, at, stop))
        x, y = parts(job.weights, at, stop)
        put(job.products, at, stop, x * y)
        real, top = real + x * cos - y * sin, larger(top, x * x)
    for at in shared(first, stop):
        cos_of_one, _ = cos_sin(job.turns[at])
        count += cos_of_one
    save(job.out, row, Vector3(total(real), largest(top), total(count)))


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("size", [1, 7, 32, 77])
def test_strips_cover_any_length(backend, form, size):
    turns = RNG.uniform(-9, 9, (3, size))
    weights = (RNG.normal(size=(3, size, 2)) @ [1, 1j]).astype(np.complex64)
    with select(backend) as be:
        products, out = be.xp.empty((3, size)), be.xp.empty((3, 3))
        sums(be, Sums(size, turns, weights, products, out), 3, 10)
    exact = weights.astype(complex)
    assert_array_equal(to_numpy(products), exact.real * exact.imag)
    expected = (exact * np.exp(2j * np.pi * turns)).real.sum(1), (exact.real**2).max(1)
    assert_allclose(to_numpy(out).T, [*expected, np.cos(2 * np.pi * turns).sum(1)], atol=1e-12)


class Legs(NamedTuple):
    x: Strip
    y: Strip


class LookUp(NamedTuple):
    size: int
    places: Doubles
    table: Doubles
    out: Doubles


def hypotenuse_and_area(legs: Legs) -> tuple[Strip, Strip]:
    return sqrt(legs.x * legs.x + legs.y * legs.y), 0.5 * legs.x * legs.y


@PortableKernel
def look_up(job: LookUp, item: int) -> None:
    for at in strips(0, job.size):
        place = strip(job.places, at, job.size)
        side, area = hypotenuse_and_area(Legs(place, picked(job.table, floor(place))))
        put(job.out, at, job.size, side + area)


@pytest.mark.kernel
@every_form
def test_strips_index_a_table_and_pass_between_functions(backend, form):
    places, table = RNG.uniform(0, 9, 77), RNG.normal(size=9)
    with select(backend) as be:
        out = be.xp.empty(77)
        look_up(be, LookUp(77, places, table, out), 1, 10)
    found = table[places.astype(int)]
    assert_allclose(to_numpy(out), np.hypot(places, found) + places * found / 2, atol=1e-13)


class Sifting(NamedTuple):
    values: Doubles
    state: Doubles
    listed: Doubles


@PortableKernel
def sift(job: Sifting, item: int) -> None:
    if job.values[item] > 0:
        job.listed[claim(job.state)] = job.values[item]
        raise_to(job.state, 1, job.values[item])


@pytest.mark.kernel
@every_form
def test_items_share_a_list_and_a_maximum(backend, form):
    values = RNG.normal(size=20_000)
    with select(backend, threads=4) as be:
        state, listed = be.xp.zeros(2), be.xp.empty(values.size)
        sift(be, Sifting(values, state, listed), values.size, 100)
    assert_array_equal(to_numpy(state), [(values > 0).sum(), values.max()])
    assert_array_equal(np.sort(to_numpy(listed)[: int(state[0])]), np.sort(values[values > 0]))


@every_form
@pytest.mark.parametrize("values", [np.ones(4, np.float32), np.ones(8)[::2], np.ones(4, int)])
def test_an_array_that_would_be_misread_is_refused(backend, form, values):
    with select(backend) as be, pytest.raises(TypeError, match="values must be a C-contiguous"):
        sift(be, Sifting(values, be.xp.zeros(2), be.xp.empty(4)), 4, 10)


def test_a_kernel_on_disk_is_not_reused_once_a_constant_or_a_record_changes(monkeypatch):
    from gpuarray._kernels.portable import cpu
    from gpuarray.analysis import figures

    def name():
        cpu._named.cache_clear()
        return cpu.compiled.__wrapped__(figures.fill_figures.function).__name__

    names = [name(), name()]
    with monkeypatch.context() as patch:
        patch.setattr(figures, "_COLUMNS", 15)
        names.append(name())
    with monkeypatch.context() as patch:
        patch.setattr(figures, "Beam", Arithmetic)
        names.append(name())
    assert names[0] == names[1] == name()
    assert len(set(names)) == 3


@PortableKernel
def signs(job: Arithmetic, item: int) -> None:
    a, b, out = job.whole[2 * item], job.whole[2 * item + 1], after(job.out, 4 * item)
    out[0], out[1], out[2], out[3] = float(a // b), float(a % b), 0.0, abs(-0.0 * a)
    for i in range(0, a, b):
        out[2] += i


@every_form
def test_steps_and_divisors_may_be_negative(backend, form):
    pairs = [(a, b) for a in (-7, -6, 0, 6, 7) for b in (-3, 3)]
    with select(backend) as be:
        out = be.xp.empty((len(pairs), 4))
        signs(be, Arithmetic(np.array(pairs), np.zeros(0), Vector3(0, 0, 0), out), len(pairs), 1)
    assert_array_equal(to_numpy(out), [(*divmod(a, b), sum(range(0, a, b)), 0) for a, b in pairs])
    assert not np.signbit(to_numpy(out)[:, 3]).any()


def unbounded(job: Sifting, item: int) -> None:
    while job.values[item] > 0:
        job.values[item] -= 1.0


def truncating(job: Sifting, item: int) -> None:
    count = 0
    count += job.values[item]


def with_a_list(job: Sifting, item: int) -> None:
    job.values[item] = [1.0][0]


@pytest.mark.parametrize(
    ("function", "message"),
    [(unbounded, "is not portable"), (truncating, "changes its type"), (with_a_list, "portable")],
)
def test_what_would_not_translate_faithfully_is_an_error(function, message):
    with pytest.raises(TypeError, match=f"(?s)in {function.__name__}, .*{message}"):
        PortableKernel(function).cuda  # noqa: B018


def run_fresh(code, **environment):
    script = f"import sys, os\nos.environ.update({environment})\nimport gpuarray as ga\n{code}"
    return subprocess.check_output([sys.executable, "-c", script], text=True).split()


def test_small_designs_of_every_kind_compile_nothing():
    code = """
from gpuarray._core import tuning
tuning.PLAIN_KERNELS_S = 100  # so that a busy machine does not add them up
cosine, line = ga.elements.cosine(1), ga.linear_array(64, axis="x")
ga.side_lobe_db(ga.circular_array(8, 0.6, outward=True), element=ga.elements.cosine(2))
for array in (line, ga.linear_array(64), ga.rectangular_array(16, 16)):
    for element in (None, cosine):
        ga.beam_metrics(array, element=element), ga.side_lobe_db(array, element=element)
ga.lobes(line), ga.nulls(line), ga.lobes(ga.rectangular_array(8, 8))
print("numba" in sys.modules)
"""
    assert run_fresh(code) == ["False"]


def test_a_search_too_long_to_run_uncompiled_does_not_spoil_later_ones():
    code = """
from gpuarray._core import tuning
tuning.PLAIN_KERNEL_S, longest, tuning.LONGEST_PLAIN_KERNEL_S = 0, 100, 0
line, taper = ga.linear_array(10), ga.tapers.chebyshev(10, 30)
try:
    ga.side_lobe_db(line, taper)
except ga.BackendError:
    tuning.LONGEST_PLAIN_KERNEL_S = longest
    print(f"{ga.side_lobe_db(line, taper):.7f}")
"""
    assert run_fresh(code, NUMBA_DISABLE_JIT="1") == ["-30.0000000"]


@pytest.mark.parametrize(("disabled", "compiled"), [("0", "True"), ("1", "False")])
def test_many_small_searches_load_the_kernels_if_they_can(disabled, compiled):
    code = """
from gpuarray._core import tuning
tuning.PLAIN_KERNELS_S = 1e-3
levels = [ga.side_lobe_db(ga.linear_array(10), ga.tapers.chebyshev(10, 30)) for _ in range(9)]
print("gpuarray._kernels.portable.cpu" in sys.modules, *(f"{x:.7f}" for x in levels[::8]))
"""
    assert run_fresh(code, NUMBA_DISABLE_JIT=disabled) == [compiled, *["-30.0000000"] * 2]
