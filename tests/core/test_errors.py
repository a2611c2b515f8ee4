"""An error keeps its argument's name, and a message spells it for Python or for a command."""

import pickle

import pytest

import gpuarray as ga
from gpuarray._core import checks
from gpuarray._errors import advice, named, option, spelled_as


@pytest.mark.parametrize(
    ("call", "kind", "argument"),
    [
        (lambda: ga.linear_array(0), ValueError, "n"),
        (lambda: ga.linear_array([2, 3]), ValueError, "n"),
        (lambda: ga.linear_array(4, "wide"), TypeError, "spacing"),
        (lambda: ga.linear_array(4, [0.5, -1]), ValueError, "spacing"),
        (lambda: ga.tapers.chebyshev(4, 30, dtype=int), TypeError, "dtype"),
        (lambda: ga.tapers.taylor(4, 30, nbar=10**6), checks.TooLargeError, "nbar"),
    ],
)
def test_an_error_keeps_its_argument_through_a_pickle(call, kind, argument):
    with pytest.raises(kind) as caught:
        call()
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), copy.argument, str(copy)) == (kind, argument, str(caught.value))
    assert str(copy).startswith(f"{argument} must be ")


LINE, CUT = ga.linear_array(4), ga.angles([60, 90])


@pytest.mark.parametrize(
    ("call", "kind", "argument"),
    [
        (lambda: ga.array_factor(LINE, [[1], [1, 2]], CUT), ValueError, "weights"),
        (lambda: ga.beam_metrics(LINE, threads=0), ValueError, "threads"),
        (lambda: ga.beam_metrics(LINE, element="dipole"), TypeError, "element"),
        (lambda: ga.directivity(LINE, paired=True), ValueError, "paired"),
        (lambda: ga.power_pattern(LINE, [1] * 4, CUT, reduce="max"), ValueError, "reduce"),
        (lambda: ga.tolerance(LINE, position_rms=[0.1, 0.2]), ValueError, "position_rms"),
        (lambda: ga.tapers.bayliss(16, 200), ValueError, "sll_db"),
        (lambda: ga.power_db(1j), TypeError, "x"),
    ],
)
def test_faults_beyond_the_shared_checks_keep_their_argument(call, kind, argument):
    with pytest.raises(kind, match=f"^{argument}") as caught:
        call()
    assert caught.value.argument == argument


def test_a_command_s_flag_is_in_the_message_and_the_keyword_in_the_error():
    with spelled_as({"spacing": "--spacing"}), pytest.raises(ValueError) as caught:
        ga.linear_array(4, [0.5, -1])
    assert str(caught.value) == "--spacing must be positive, but one is -1.0"
    assert caught.value.argument == "spacing"


@pytest.mark.parametrize(
    ("given", "python", "shell"),
    [
        ((), "key=", "--flag"),
        ((True,), "key=True", "--flag"),
        (("mm",), "key='mm'", "--flag mm"),
        (("-z",), "key='-z'", "--flag=-z"),
        ((-30.0, "g"), "key=-30", "--flag -30"),
        (((0.0, -1 / 3), ".2g"), "key=(0, -0.33)", "--flag 0,-0.33"),
        ((("X pos", "Y: up"),), "key=('X pos', 'Y: up')", "--flag 'X pos,Y: up'"),
        (({"real": 0, "imag": 1},), "key={'real': 0, 'imag': 1}", "--flag real=0,imag=1"),
    ],
)
def test_advice_can_be_pasted_into_python_or_a_shell(given, python, shell):
    with spelled_as({"key": "--flag"}):
        assert (option("key", *given), named("key"), advice("a", "b")) == (shell, "--flag", "b")
    assert (option("key", *given), named("key"), advice("a", "b")) == (python, "key", "a")
