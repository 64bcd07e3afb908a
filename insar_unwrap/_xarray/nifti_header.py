"""The NIfTI header that travels with a scan as an attribute."""

from __future__ import annotations

import base64
import json
from typing import Any

import numpy as np

from insar_unwrap._extras import require
from insar_unwrap._types import Array

_NIFTI1_HEADER_BYTES = 348
_LATER_DIMS = ("volume", "dim_5", "dim_6", "dim_7")
_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}


def header_text(header: Any) -> str:
    extensions = [(item.get_code(), base64.b64encode(item.content).decode()) for item in header.extensions]
    stored = {"block": base64.b64encode(header.binaryblock).decode(), "extensions": extensions}
    return json.dumps(stored)


def dims_of(header: Any, count: int) -> tuple[str, ...]:
    """The slices are those that the scanner acquired, where the header says which."""
    dims = ["i", "j"]
    if count > 2:
        acquired = header.get_dim_info()[2]
        dims.insert(2 if acquired is None else acquired, "slice")
    return (*dims, *_LATER_DIMS)[:count]


def parse_header(text: str) -> Any:
    nibabel, stored = require("nibabel", "NIfTI"), json.loads(text)
    block = base64.b64decode(stored["block"])
    header = (nibabel.Nifti1Header if len(block) == _NIFTI1_HEADER_BYTES else nibabel.Nifti2Header)(block)
    for code, content in stored["extensions"]:
        header.extensions.append(nibabel.nifti1.Nifti1Extension(code, base64.b64decode(content)))
    return header


def voxel_size(header: Any) -> Array:
    """In mm along the file's first three axes. A header that gives none is taken for cubes."""
    sides = np.linalg.norm(header.get_best_affine()[:3, :3], axis=0)
    try:
        sides *= _MILLIMETRES.get(header.get_xyzt_units()[0], 1)
    except KeyError:  # a code that NIfTI does not define
        return np.ones(3)
    return np.where(np.isfinite(sides) & (sides > 0), sides, 1)
