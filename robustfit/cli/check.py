"""`robustfit check`."""

import sys
from typing import Annotated

from robustfit.cli.flags import FileFlags, Flag
from robustfit.cli.output import ExitStatus, show, strict_json


def check(
    certificate: Annotated[str, Flag("The file that --certificate wrote.", is_positional=True)],
    data: Annotated[str | None, Flag("The table that the certificate must be about.", "FILE")] = None,
    json: Annotated[bool, Flag("Print strict JSON in place of the summary.")] = False,
    *,
    files: FileFlags,
) -> None:
    """Confirm a proof from its certificate.

    Exit status: 0 it holds; 1 it does not, or is about other data; 2 it cannot be read.

    Example: robustfit check stars.cert --data stars.csv
    """
    import robustfit

    # Unless told how to read the table, let the certificate's names guide that, as the model's did.
    table = data if data is None or files == FileFlags() else files.read(data, "")
    result = robustfit.check(certificate, table)
    show(strict_json(result.to_dict()) if json else result.summary(), sys.stdout)
    sys.exit(ExitStatus.DONE if result.valid else ExitStatus.NOT_VALID)
