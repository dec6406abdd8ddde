"""The table of contents of the catalogue."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from robustfit.models.catalogue import curves
from robustfit.models.catalogue.curve import Curve


@dataclass(frozen=True)
class Count:
    """A model's whole-number argument."""

    name: str
    default: int
    least: int
    most: int


@dataclass(frozen=True)
class Entry:
    """A model as `robustfit models` lists it."""

    name: str
    usage: str
    formula: str
    summary: str
    build: Callable[..., Curve] = field(repr=False)
    count: Count | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """Further arguments, each of which holds the parameter that it maps to at a given number."""


_ENTRIES = (
    Entry(
        "polynomial",
        "polynomial(x, degree=2)",
        "c0 + c1*x + c2*x^2 + ...",
        "A polynomial in powers of x.",
        curves.polynomial,
        Count("degree", 2, 1, 30),
    ),
    Entry(
        "exponentials",
        "exponentials(x, terms=1)",
        "A1*exp(-k1*x) + A2*exp(-k2*x) + ...",
        "A sum of decays, slowest first. Append + c for a baseline.",
        curves.exponentials,
        Count("terms", 1, 1, 8),
    ),
    Entry(
        "michaelis_menten",
        "michaelis_menten(x)",
        "Vm*x/(K + x)",
        "Saturation at Vm, half of which is reached at x = K.",
        curves.michaelis_menten,
    ),
    Entry(
        "logistic4",
        "logistic4(x)",
        "left + (right - left)/(1 + exp((xmid - x)/scale))",
        "A symmetric S between two plateaus. For doses, use logistic4(log(x)) or hill(x).",
        curves.logistic4,
    ),
    Entry(
        "hill",
        "hill(x)",
        "right + (left - right)/(1 + (x/ec50)^n)",
        "The four-parameter logistic of a dose, which may be 0.",
        curves.hill,
    ),
    Entry(
        "logistic5",
        "logistic5(x)",
        "right + (left - right)/(1 + (x/x0)^n)^s",
        "The five-parameter logistic of a dose, which may be 0. It is hill(x) when the asymmetry s is 1.",
        curves.logistic5,
    ),
    Entry(
        "gompertz",
        "gompertz(x)",
        "A*exp(-exp(-k*(x - x0)))",
        "Growth from 0 to A, which is fastest at x0, where it has reached A/e. Append + c for a baseline.",
        curves.gompertz,
    ),
    Entry(
        "weibull",
        "weibull(x)",
        "right + (left - right)*exp(-(x/scale)^shape)",
        "From left at x = 0 to right, 63% of the way there at x = scale.",
        curves.weibull,
    ),
    Entry(
        "gaussians",
        "gaussians(x, terms=1)",
        "A1/(sigma1*sqrt(2*pi))*exp(-(x - mu1)^2/(2*sigma1^2)) + ... + a*x + b",
        "Peaks of areas A1, A2, ..., from left to right, on a sloping baseline.",
        curves.gaussians,
        Count("terms", 1, 1, 12),
    ),
    Entry(
        "lorentzian",
        "lorentzian(x, terms=1)",
        "2*A1/(pi*w1)/(1 + (2*(x - mu1)/w1)^2) + ... + a*x + b",
        "Lorentzian peaks of areas A1, A2, ... and full widths w1, w2, ... at half height, on a sloping baseline.",
        curves.lorentzian,
        Count("terms", 1, 1, 12),
    ),
    Entry(
        "pseudo_voigt",
        "pseudo_voigt(x, terms=1)",
        "A1*(eta1*L(x; mu1, w1) + (1 - eta1)*G(x; mu1, w1)) + ... + a*x + b",
        "Peaks that mix a Lorentzian L and a Gaussian G, both of area 1 and full width w, on a sloping baseline.",
        curves.pseudo_voigt,
        Count("terms", 1, 1, 12),
    ),
    Entry(
        "gauss_cauchy",
        "gauss_cauchy(x)",
        "y0*(f*exp(-log(2)*(log(1 + b*u)/b)^2) + (1 - f)/(1 + u^2)) + c, with u = 2*(x - x0)/w",
        "A band of height y0 and width w: a share f of a Gaussian with skew b, and the rest Lorentzian.",
        curves.gauss_cauchy,
    ),
    Entry(
        "asymmetric_logistic",
        "asymmetric_logistic(x)",
        "M/(1 + exp(-M*(b*x + a)/theta))^theta",
        "Growth from 0 to M, which is symmetric when theta = 1.",
        curves.asymmetric_logistic,
    ),
    Entry(
        "ventilation",
        "ventilation(x)",
        "B*(k*g(x; n1, theta1) + (1 - k)*g(x - x0; n2, theta2))",
        "Two waves, the second delayed by x0; g is the gamma density of shape n and scale theta.",
        curves.ventilation,
    ),
    Entry(
        "cylinder_heat",
        "cylinder_heat(t, l, d)",
        "the double series of heat conduction, in a*t/l^2 and a*t/d^2",
        "The share of a temperature step left at the centre of a cylinder of half-height l and diameter d; "
        "a is the diffusivity.",
        curves.cylinder_heat,
        settings={"l": "l", "d": "d"},
    ),
    Entry(
        "harmonics",
        "harmonics(x, terms=1, period)",
        "mean + cos1*cos(2*pi*x/T) + sin1*sin(2*pi*x/T) + cos2*cos(4*pi*x/T) + ...",
        "Waves of periods T, T/2, T/3, ... Without a period, T is fitted too.",
        curves.harmonics,
        Count("terms", 1, 1, 200),
        {"period": "T"},
    ),
)
CATALOGUE = {entry.name: entry for entry in _ENTRIES}


def listing() -> tuple[Entry, ...]:
    """Return every model of the catalogue."""
    return _ENTRIES
