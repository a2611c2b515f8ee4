"""One closed-form field, and a writer of it in each solver's format."""

from itertools import product

import numpy as np
from numpy.testing import assert_allclose

import gpuarray as ga

THETA = np.arange(0, 181, 30.0)
PHI = np.arange(0, 361, 45.0)
PROBES = np.meshgrid(THETA[1:-1], PHI[:-1], indexing="ij")
ROOT_GAIN_PER_VOLT = (4 * np.pi / (2 * 376.730313412)) ** 0.5  # for one watt


def frame(theta_deg, phi_deg):
    """The unit vectors r, theta and phi, which also hold for a negative theta."""
    t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    r = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    along = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1)
    return r, along, np.cross(r, along)


def field(theta, phi, basis="spherical"):
    """An elliptical dipole with a lopsided beam, resolved along a pair of unit vectors."""
    r, first, second = frame(theta, phi)
    vector = (2 + r @ [0.3, 0.5j, 0.7])[..., None] * np.array([1, 0.4j, 0.2])
    if basis in ("ludwig", "circular"):
        turn = np.radians(phi)[..., None]
        cos, sin = np.cos(turn), np.sin(turn)
        first, second = first * cos - second * sin, first * sin + second * cos
    if "circular" in basis:
        first, second = (first - 1j * second) / 2**0.5, (first + 1j * second) / 2**0.5
    return (vector * first.conj()).sum(-1), (vector * second.conj()).sum(-1)


def parts(theta, phi, scale=1, basis="spherical"):
    return " ".join(
        f"{scale * e.real:.10E} {scale * e.imag:.10E}" for e in field(theta, phi, basis)
    )


def ffd(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = "".join(f"{axis[0]:g} {axis[-1]:g} {axis.size}\n" for axis in (theta, phi))
    text += f"Frequencies {len(frequencies)}\n" if frequencies else ""
    for scale, frequency in enumerate(frequencies or [None], 1):
        text += f"Frequency {frequency:e}\n" if frequency else ""
        text += "".join(f"{parts(t, p, scale)}\n" for t in theta for p in phi)
    return text


def ffd_of(pair, frequencies=(1e9,), theta=THETA, phi=PHI):
    """Any field, whose two components are ``pair(theta, phi, frequency)``."""
    text = "".join(f"{axis[0]:g} {axis[-1]:g} {axis.size}\n" for axis in (theta, phi))
    text += f"Frequencies {len(frequencies)}\n"
    for frequency in frequencies:
        fields = np.reshape(pair(*np.meshgrid(theta, phi, indexing="ij"), frequency), (2, -1))
        text += f"Frequency {frequency:.10e}\n" + "".join(
            f"{a.real:.10E} {a.imag:.10E} {b.real:.10E} {b.imag:.10E}\n" for a, b in fields.T
        )
    return text


def ffe(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = "##File Type: Far field\n##File Format: 4\n** exported\n\n"
    for scale, frequency in enumerate(frequencies, 1):
        text += (
            f"#Request Name: F1\n#Frequency: {frequency:E}\n#Coordinate System: Spherical\n"
            f"#No. of Theta Samples: {theta.size}\n#No. of Phi Samples: {phi.size}\n"
            '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"\n'
        )
        text += "".join(f"{t} {p} {parts(t, p, scale)} 0.00\n" for p in phi for t in theta)
    return text


def ffs(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
    text += f"// #Frequencies\n{len(frequencies)}\n\n// Position\n0 0 0\n\n"
    text += "// Radiated/Accepted/Stimulated Power , Frequency\n"
    text += "".join(f"0.4\n0.45\n0.5\n{frequency:e}\n\n" for frequency in frequencies)
    for scale in range(1, len(frequencies) + 1):
        text += f"// >> Total #phi samples, total #theta samples\n{phi.size} {theta.size}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        text += "".join(f"{p} {t} {parts(t, p, scale)}\n" for p in phi for t in theta)
    return text


def nec(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = " NUMERICAL ELECTROMAGNETICS CODE\n ***** DATA CARD NO.  1   RP   0  7  9\n"
    for scale, frequency in enumerate(frequencies, 1):
        text += f"  FREQUENCY= {frequency / 1e6:.4E} MHZ\n\n - - - RADIATION PATTERNS - - -\n\n"
        text += " - - ANGLES - -\n THETA PHI VERT. HOR. TOTAL\n DEGREES DEGREES DB DB DB\n"
        for p in phi:
            for t in theta:
                polar = (f"{scale * abs(e):.10E} {np.angle(e, True):.9f}" for e in field(t, p))
                text += (
                    f"{t} {p} 1.00-999.99 1.00 .00 0.00 {'LEFT' if t else ''} {' '.join(polar)}\n"
                )
    return text + "\n ***** DATA CARD NO.  2   EN   0\n"


def cut(frequencies=(None,), theta=THETA, phi=PHI, basis="spherical", conical=False, third=""):
    code = ["spherical", "circular", "ludwig"].index(basis) + 1
    swept, fixed = (phi, theta) if conical else (theta, phi)
    text = ""
    for scale, frequency in enumerate(frequencies, 1):
        for c in fixed:
            text += f"{frequency / 1e9} GHz feed\n" if frequency else "Field data in cuts\n"
            text += f"{swept[0]} {swept[1] - swept[0]} {swept.size} {c} {code} {1 + conical} "
            text += "3\n" if third else "2\n"
            for v in swept:
                text += parts(*((c, v) if conical else (v, c)), scale, basis) + third + "\n"
    return text


def cst(theta=THETA, phi=PHI, names=("Theta", "Phi  "), basis="spherical", what="Dir.", unit="dBi"):
    text = f"Theta [deg.]  Phi   [deg.]  Abs({what})[{unit:6}]  "
    text += "".join(f"Abs({name})[{unit:6}]  Phase({name})[deg.]  " for name in names)
    text += "Ax.Ratio[dB    ]\n" + "-" * 80 + "\n"

    def level(size):
        if unit.startswith("dB"):
            return 20 * np.log10(max(size, 1e-10))
        return size if what.startswith("E") else size**2

    for p in phi:
        for t in theta:
            pair = field(t, p, basis)[:: -1 if names[0].startswith("Left") else 1]
            polar = " ".join(f"{level(abs(e)):.10e} {np.angle(e, True):.9f}" for e in pair)
            text += f"{t} {p} {level(np.hypot(*np.abs(pair))):.10e} {polar} 4.000e+01\n"
    return text


def grd(frequencies=(1e9,), theta=THETA, phi=PHI, basis="spherical", centre=(0, 0), limited=False):
    code = ["spherical", "circular", "ludwig"].index(basis) + 1
    text = "Field data in grid\nFREQUENCIES [MHz]:\n"
    text += "".join(f" {frequency / 1e6:E}\n" for frequency in frequencies)
    text += f"++++\n1\n{len(frequencies)} {code} 2 7\n"
    text += f"{centre[0]} {centre[1]}\n" * len(frequencies)
    x, y = phi - centre[0] * (phi[1] - phi[0]), theta - centre[1] * (theta[1] - theta[0])
    for scale in range(1, len(frequencies) + 1):
        text += f"{x[0]} {y[0]} {x[-1]} {y[-1]}\n{phi.size} {theta.size} {int(limited)}\n"
        for t in theta:
            text += f"1 {phi.size}\n" if limited else ""
            text += "".join(f"{parts(t, p, scale, basis)}\n" for p in phi)
    return text


def hfss_fields(frequencies=(1e9,), theta=THETA, phi=PHI, unit="rad", sizes=("1mm",)):
    """The table of HFSS's Export Fields."""
    angle = np.radians if unit == "rad" else float
    text = f"Variation, Phi({unit}), Theta({unit}), rEphi(mag ang),rEtheta(mag ang)\n"
    for scale, (size, frequency) in enumerate(product(sizes, frequencies), 1):
        for p, t in product(phi, theta):
            polar = (f"{scale * abs(e):.10E} {angle(np.angle(e, True)):.10E}" for e in field(t, p))
            text += f"\"Freq='{frequency / 1e9}GHz', a='{size}'\",{angle(p):.5f},{angle(t):.5f},"
            text += ",".join(reversed(list(polar))) + "\n"
    return text


def hfss_report(frequencies=(1e9,), theta=THETA, phi=PHI):
    """A report's table, with each part in a unit of its own, and the frequency running fastest."""
    text = '"a [mm]","Theta [deg]","Freq [MHz]","Phi [deg]","dB(GainTotal) []","im(rETheta) [mV]",'
    text += '"re(rETheta) [V]","ang_deg(rEPhi) [deg]","mag(rEPhi) [uV]"\n'
    for p, t, (scale, frequency) in product(phi, theta, enumerate(frequencies, 1)):
        a, b = scale * np.array(field(t, p))
        text += f"2,{t},{frequency / 1e6},{p},-inf,{1e3 * a.imag:.10E},{a.real:.10E},"
        text += f"{np.angle(b, True):.9f},{1e6 * abs(b):.10E}\n"
    return text


def touchstone(matrices, options="GHz S RI R 50", names=(), version=1):
    """A Touchstone file of a matrix for each frequency in hertz."""
    unit, _, form = options.split()[:3]
    size = len(next(iter(matrices.values())))
    text = f"# {options}\n" + "".join(f"! Port[{n}] = {name}\n" for n, name in enumerate(names, 1))
    if version == 2:
        text = f"[Version] 2.0\n{text}[Number of Ports] {size}\n"
        text += "[Two-Port Data Order] 12_21\n" * (size == 2)
        text += f"[Number of Frequencies] {len(matrices)}\n[Network Data]\n"
    for frequency, matrix in matrices.items():
        text += f"{frequency / {'Hz': 1, 'kHz': 1e3, 'MHz': 1e6, 'GHz': 1e9}[unit]:.12g}"
        for row in [matrix.T.ravel()] if (size, version) == (2, 1) else matrix:
            first = row.real if form == "RI" else abs(row) if form == "MA" else ga.field_db(row)
            second = row.imag if form == "RI" else np.angle(row, deg=True)
            text += (
                "".join(f" {a:.12e} {b:.12e}" for a, b in zip(first, second, strict=True)) + "\n"
            )
    return text + "[End]\n" * (version == 2)


def assert_is_the_field(element, scale=1):
    expected = np.multiply.outer(scale, field(*PROBES))
    found = np.stack(element.components(ga.angles(*PROBES)), axis=-3)
    assert_allclose(found, expected, atol=1e-8)
    assert_allclose(element(ga.angles(*PROBES)), np.linalg.norm(expected, axis=-3), atol=1e-8)


def port_fields(geometry, element):
    """Each port's components at the probes, ``(N, *batch, 2, theta, phi)``."""
    weights = np.eye(geometry.size).reshape(geometry.size, *[1] * len(geometry.batch_shape), -1)
    found = ga.vector_pattern(geometry, weights, ga.angles(*PROBES), element=element)
    return np.stack([found.e_theta, found.e_phi], axis=-3)


WRITERS = [ffd, ffe, ffs, nec, cut, grd, hfss_fields, hfss_report, cst]
