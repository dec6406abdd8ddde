"""Prove a problem again with a certificate, and have the checker confirm it."""

import tempfile
from pathlib import Path

import robustfit as rf


def replays(prove, *arguments, **options):
    """Return whether a certificate was written. One that was must be valid, and claim what its proof does."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.cert"
        try:
            result = prove(*arguments, **options, certificate=path)
        except rf.InputError as error:
            assert "certificate cannot be written" in str(error) or "needs finite bounds" in str(error)
            return False
        proof = getattr(result, "proof", result)
        assert path.exists() == (proof.certificate is not None) == (proof.status == "proved"), proof.warnings
        if path.exists():
            found = rf.check(path)
            assert found.valid, (found.reason, arguments[0], options)
            assert found.minimum == proof.minimum
            assert [cluster.box for cluster in found.minimizers] == [cluster.box for cluster in proof.minimizers]
        return path.exists()
