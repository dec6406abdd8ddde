"""Usage: python -m checker FILE. Exit status: 0 the claim holds; 1 it is not confirmed; 2 the file cannot be read."""

import json
import sys

from .reading import UnreadableError, require
from .replay import replay

if __name__ == "__main__":
    try:
        require(len(sys.argv) == 2 and sys.argv[1] not in ("-h", "--help"), __doc__, UnreadableError)
        found = replay(sys.argv[1])
    except UnreadableError as error:
        print(ascii(str(error))[1:-1], file=sys.stderr)
        sys.exit(2)
    print(json.dumps({key: value for key, value in found.items() if key != "data"}, indent=1))
    sys.exit(0 if found["valid"] else 1)
