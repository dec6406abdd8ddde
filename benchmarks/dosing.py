"""Seven oral doses, with and without a lag: fits and proofs of the equations, beside the same model in closed form."""

import time

import numpy as np

import robustfit as rf

TIMES = np.array([0.5, 1, 2, 4, 8, 12, 23.5, 25, 26, 48, 50, 72, 96, 120, 144, 144.5, 145, 146, 148, 152, 156, 168])
DOSES = range(0, 145, 24)
BOUNDS = {"ka": (0.01, 5), "ke": (0.01, 5), "V": (1, 100)}


def models(lag: str) -> tuple[str, str]:
    equations = f"gut' = -ka*gut; c' = ka*gut - ke*c; gut(0) = 0; c(0) = 0; gut += 100 at (0:144:24) + {lag}; y ~ c/V"
    terms = (f"exp(-ke*max(t - {dose} - {lag}, 0)) - exp(-ka*max(t - {dose} - {lag}, 0))" for dose in DOSES)
    return equations, f"y ~ 100*ka/(V*(ka - ke))*({' + '.join(terms)})"


def timed(*arguments, **keywords):
    began = time.process_time()
    return rf.fit(*arguments, **keywords), time.process_time() - began


def main() -> None:
    rng = np.random.default_rng(0)
    for name, lag in (("0", 0.0), ("lag", 0.7)):
        since = np.maximum(TIMES[:, None] - DOSES - lag, 0)
        y = (100 * 1.2 / (30 * 1.1) * (np.exp(-0.1 * since) - np.exp(-1.2 * since))).sum(axis=1)
        data, (equations, closed) = {"t": TIMES, "y": y + 0.05 * rng.standard_normal(len(y))}, models(name)
        rf.fit(equations, data, "ls")
        for method in ("ls", "mm"):
            (ours, seconds), (theirs, peer) = timed(equations, data, method), timed(closed, data, method)
            print(
                f"lag {lag}, {method}: {seconds:.2f} s, {seconds / peer:.1f} times the closed form's; "
                f"costs {ours.objective:.8g} and {theirs.objective:.8g}"
            )
        bounds = BOUNDS | ({"lag": (0, 2)} if lag else {})
        fit, seconds = timed(equations, data, "ls", bounds=bounds, verify=True, workers=1)
        proof = fit.proof
        print(f"lag {lag}: {proof.status}, {len(proof.minimizers)} minimisers, {proof.boxes:,} boxes, {seconds:.1f} s")


if __name__ == "__main__":
    main()
