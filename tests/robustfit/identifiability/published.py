"""Models whose identifiability is known from the literature."""

MODELS = {
    1: "x1' = -(p1 + p3)*x1 + p2*x2; x2' = p1*x1 - p2*x2; x1(0) = 1; x2(0) = 0; y ~ x2",
    2: "x1' = -(a01 + a21)*x1 + a12*x2; x2' = a21*x1 - a12*x2; x1(0) = ?; x2(0) = ?; y ~ x1",
    3: "x1' = a*x1 - b*x1*x2; x2' = -c*x2 + d*x1*x2; x1(0) = ?; x2(0) = 2; y ~ x1",
    4: "x1' = -b*x1 + 1/(c + x4); x2' = alpha*x1 - beta*x2; x3' = gamma*x2 - delta*x3;"
    "x4' = sigma*x4*(gamma*x2 - delta*x3)/x3; x1(0) = ?; x2(0) = ?; x3(0) = ?; x4(0) = ?; y ~ x1",
    5: "N = 10; S' = -b*S*I/N; E' = b*S*I/N - nu*E; I' = nu*E - a*I; S(0) = ?; E(0) = ?; I(0) = ?; y ~ I",
    6: "x1' = a + x2 + x3; x2' = b^2 + c; x3' = -c; x1(0) = ?; x2(0) = 1; x3(0) = 2; y ~ x1",
}
CLOSED_FORM = "d = sqrt((p1 - p2 + p3)^2 + 4*p1*p2); s = p1 + p2 + p3; y ~ p1/d*(exp((d - s)*t/2) - exp(-(d + s)*t/2))"
