"""Open a certificate, change it, and pack it again."""

import json
import zipfile

import numpy as np

KINDS = {"tree": "<i1", "cuts": "<f8", "points": "<f4", "multipliers": "<f8", "far_tree": "<i1", "far_cuts": "<f8"}


def unpacked(path):
    with zipfile.ZipFile(path) as archive:
        documents = {name: json.loads(archive.read(f"{name}.json")) for name in ("claim", "data", "evidence")}
        return documents | {
            name: np.frombuffer(archive.read(f"{name}.bin"), kind).copy() for name, kind in KINDS.items()
        }


def packed(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, part in parts.items():
            if name in KINDS:
                archive.writestr(f"{name}.bin", np.asarray(part, KINDS[name]).tobytes())
            else:
                archive.writestr(f"{name}.json", part if isinstance(part, str) else json.dumps(part))
    return path
