"""The operations that graphs, tapes and kernels share, and how well behaved one is over a box."""

from enum import IntEnum


class Op(IntEnum):
    """An operation on operands a and b, with a whole-number setting k where noted.

    On intervals, each encloses its values at the points of its operands where it is defined. An empty interval has
    NaN at both ends, and an empty operand gives an empty result.
    """

    ADD = 0
    SUB = 1
    MUL = 2
    DIV = 3
    NEG = 4
    SQR = 5
    POWI = 6  # a^k for any whole k; a^0 is 1
    POW = 7  # a^b for a > 0, or a = 0 < b; with k = 1, b is a constant and a whole b acts as in POWI
    SQRT = 8
    EXP = 9
    EXPM1 = 10
    LOG = 11
    LOG1P = 12
    LOG10 = 13
    LOG2 = 14
    SIN = 15
    COS = 16
    TAN = 17
    ASIN = 18
    ACOS = 19
    ATAN = 20
    SINH = 21
    COSH = 22
    TANH = 23
    ABS = 24
    MIN = 25
    MAX = 26
    ERF = 27
    GAMMA = 28
    LGAMMA = 29  # log |gamma(a)|
    STEP = 30  # 0 for a < 0, and 1 for a >= 0

    # Operations that only derivatives contain.
    SIGN = 31  # the slopes of abs: -1, 1, and all of [-1, 1] at a = 0
    KINK = 32  # the slopes of SIGN and STEP: 0, and the whole line at a = 0
    POLYGAMMA = 33  # derivative k + 1 of LGAMMA
    POWLOG = 34  # a^b log(a)^k for k >= 1, which is 0 at a = 0 < b

    # Operations that only contraction contains.
    MEET = 35  # the intersection of a and b
    RATIO = 36  # every x with x·β in a for some β in b: the whole line when both hold 0
    MIRROR = 37  # every x in b with |x| in a

    # Leaves of a graph, which no kernel sees.
    CONSTANT = 38
    PI = 39
    NAME = 40


_SAME_NAME = "sqrt exp expm1 log log1p log10 log2 sin cos tan sinh cosh tanh erf gamma"

# The ufuncs of numpy and scipy that are one operation each, by name.
UFUNCS = {name: Op[name.upper()] for name in _SAME_NAME.split()} | {
    "add": Op.ADD,
    "subtract": Op.SUB,
    "multiply": Op.MUL,
    "divide": Op.DIV,
    "negative": Op.NEG,
    "square": Op.SQR,
    "arcsin": Op.ASIN,
    "arccos": Op.ACOS,
    "arctan": Op.ATAN,
    "absolute": Op.ABS,
    "fabs": Op.ABS,
    "minimum": Op.MIN,
    "maximum": Op.MAX,
    "gammaln": Op.LGAMMA,
    "psi": Op.POLYGAMMA,
}


class Regularity(IntEnum):
    """What is proved about a function over a box. Each level implies those before it."""

    UNKNOWN = 0  # it may be undefined somewhere in the box
    DEFINED = 1  # defined throughout the box, which may hold a jump or touch the edge of the domain
    LIPSCHITZ = 2  # defined and Lipschitz on an open set around the box, which may hold or touch a kink
    SMOOTH = 3  # infinitely differentiable on an open set around the box
