"""Writing a network as files for each pair, all of them or none."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from insar_unwrap import _plots
from insar_unwrap._io.dates import date_field
from insar_unwrap._io.versions import versions_behind
from insar_unwrap._io.writing.outputs import Outputs
from insar_unwrap._io.writing.save import spooled, write_apart, write_drafts
from insar_unwrap._io.writing.staging import require_free, staged
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import HEADER, inherited, source_files, source_header, source_notes, with_notes
from insar_unwrap._xarray.network import PAIR_DIM
from insar_unwrap._xarray.scene import Scene


class Pair(NamedTuple):
    outputs: Outputs
    scene: Scene  # whose header and notes its files keep
    amplitude: xr.DataArray | None
    title: str


def save_pairs(result: xr.Dataset, pairs: Sequence[Pair], whole: Outputs) -> dict[str, Any]:
    """`whole` are the files of the network itself, which appear last. Returns its metrics."""
    files = [*(file for pair in pairs for file in pair.outputs.files), *whole.files]
    require_free(files, source_files(result))
    own = pairs[0].outputs
    names = list(result.data_vars) if own.picture else [*own.rasters, *whole.rasters]
    remarks = []
    with staged(files, versions_behind(result)) as stage:
        (folder := stage.scratch / "stack.partial").mkdir()
        stored, values = spooled(result[[*names, metrics.NAME]], folder)
        for index, pair in enumerate(pairs):
            single = stored.drop_vars(whole.rasters).isel({PAIR_DIM: index})
            single.attrs = inherited(with_notes(pair.scene.phase, source_notes(result)), pair.scene.layers)
            single.attrs[HEADER] = json.dumps(date_field(single) | source_header(single) | source_header(result))
            remarks += write_drafts(stage, single, pair.outputs, pair.amplitude, pair.title, is_untouched=True)[1]
        write_apart(stored, values, whole, stage.drafts, None)
        if whole.picture:
            _plots.save_picture(stored, stage.drafts[whole.picture], whole.picture.suffix, "")
        report = metrics.decode(stored.variables[metrics.NAME], source_notes(result))
        stage.drafts[whole.files[-1]].write_text(json.dumps(report, indent=2) + "\n", "utf-8")
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return report
