"""Writing the unwrapped echoes of a scan, with their field map, mask and labels."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io import bids
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.versions import Versions, versions_behind
from insar_unwrap._io.writing.staging import require_free, staged
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import source_files

# What each variable adds to the output's name.
_ENDINGS = {"unwrapped_phase": "", "field_map": ".fieldmap", "mask": ".mask", "conncomp": ".conncomp"}
_CUT_ENDINGS = {"residues": ".residues", "branch_cuts": ".branch_cuts"}


class EchoOutputs(NamedTuple):
    volumes: dict[str, Path]  # by variable
    field_sidecar: Path
    picture: Path | None
    metrics: Path

    @property
    def files(self) -> list[Path]:
        """The metrics come last, and so mark a finished run."""
        return [*self.volumes.values(), self.field_sidecar, *filter(None, [self.picture]), self.metrics]


def plan_echo_outputs(path: Path, picture: Path | None = None, cuts: bool = False) -> EchoOutputs:
    if not bids.is_nifti(path):
        raise InputError(f"{path}: echoes are written as NIfTI; end the name with .nii or .nii.gz")
    require("nibabel", f"{path}: writing NIfTI")
    stem = bids.stem(path)
    endings, suffix = _ENDINGS | (_CUT_ENDINGS if cuts else {}), path.name[len(stem) :]
    volumes = {name: path.with_name(f"{stem}{ending}{suffix}") for name, ending in endings.items()}
    return EchoOutputs(
        volumes, path.with_name(f"{stem}.fieldmap.json"), picture, path.with_name(f"{stem}.metrics.json")
    )


def write_echoes(
    outputs: EchoOutputs,
    volumes: Mapping[str, Array],
    header: Any,
    metrics: Mapping[str, Any],
    draw: Callable[[Path], object] | None = None,
    inputs: Versions | None = None,
) -> None:
    """All files or none. The volumes have their axes in the order of the header's."""
    with staged(outputs.files, inputs) as stage:
        for name, path in outputs.volumes.items():
            nifti.write_nifti(stage.drafts[path], volumes[name], header, compress=path.suffix.lower() == ".gz")
        if outputs.picture and draw:
            draw(stage.drafts[outputs.picture])
        for path, content in ((outputs.field_sidecar, {"Units": "Hz"}), (outputs.metrics, metrics)):
            stage.drafts[path].write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def save_echoes(result: xr.Dataset, path: Path, cuts: bool = False) -> list[Path]:
    """The result of `unwrap(echo_times=...)`, as the command writes it."""
    outputs = plan_echo_outputs(path, cuts=cuts)
    require_free(outputs.files, source_files(result))
    inputs = versions_behind(result)
    header, order = nifti.header_for(result, result["unwrapped_phase"])
    field = result["field_map"].transpose(*order)
    arrays = {name: result[name].transpose(*field.dims, ...) for name in outputs.volumes if name != "mask"}
    (volumes,) = compute({name: array.data for name, array in arrays.items()})
    volumes["conncomp"] = np.nan_to_num(volumes["conncomp"]).astype(np.uint16)
    volumes["mask"] = np.isfinite(volumes["field_map"]).any(axis=tuple(range(3, field.ndim)))
    write_echoes(outputs, volumes, header, result.unwrap.metrics(), inputs=inputs)
    return outputs.files
