"""`.unwrap` on Dataset and DataArray: the front of the xarray, file and plotting layers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, cast

import xarray as xr

from insar_unwrap import _plots
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.layers import NOT_AN_ANGLE
from insar_unwrap._io.writing.draft import Origin
from insar_unwrap._io.writing.outputs import plan_outputs, require_picture
from insar_unwrap._io.writing.save import save
from insar_unwrap._io.writing.staging import require_free, staged
from insar_unwrap._options import Options
from insar_unwrap._xarray.attributes import source_files
from insar_unwrap._xarray.echoes import mask_of_echoes, unwrap_echoes
from insar_unwrap._xarray.metrics import has_metrics, metrics_of
from insar_unwrap._xarray.points import (
    all_table_axes,
    label_points_table,
    table_axes,
    unwrap_points_table,
    warn_if_points,
)
from insar_unwrap._xarray.referencing import Referencing
from insar_unwrap._xarray.scene import gather
from insar_unwrap._xarray.unwrapping import VARIABLES, label_scene, unwrap_scene


def _doubt_units(phase: xr.DataArray) -> None:
    """Only a warning, since xarray carries attributes through the arithmetic that would convert them."""
    if phase.dtype.kind != "c" and NOT_AN_ANGLE.fullmatch(str(units := phase.attrs.get("units", "")).strip().lower()):
        warnings.warn(f"the phase's units are {units!r}, but it is taken for radians; convert it first", stacklevel=3)


def _refuse_for_table(**unfit: Any) -> None:
    if given := [name for name, value in unfit.items() if value is not None]:
        raise InputError(f"{given[0]} is for rasters, and this is a table of points; leave it out")


@xr.register_dataarray_accessor("unwrap")
class DataArrayAccessor:
    """Unwrap this array with `array.unwrap()`, or label it with `array.unwrap.label()`."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def __call__(
        self,
        coherence: Any = None,
        *,
        mask: Any = None,
        magnitude: Any = None,
        dims: Sequence[Hashable] | None = None,
        align_slices: Hashable | bool | None = None,
        nlooks: float | None = None,
        method: str = "auto",
        cost: str = "statistical",
        reference: tuple[int, int] | int | None = None,
        tile: int | tuple[int, int] | None = None,
        seed: int = 0,
        time_limit: float | None = None,
        estimate: Any = None,
        exclude: Any = None,
        bounds: Sequence[float] | None = None,
        reference_at: Sequence[float] | str | None = None,
        lonlat: bool = False,
        wavelength: float | None = None,
        positive_phase: str = "away",
        echo_times: Sequence[float] | None = None,
        pairs: Any = None,
    ) -> xr.Dataset:
        """Unwrap a raster, a stack of them, or a table whose x and y, or lon and lat, lie along one dimension.

        Parameters
        ----------
        coherence, magnitude : DataArray or array, optional
            With the phase's pixels, in any order. A layer is repeated along the stack's dimensions that it lacks.
        mask, exclude : DataArray, array, GeoJSON, or a list of them, optional
            Non-zero or inside a polygon means keep in a mask, and drop in `exclude`. A DataArray may be on any grid.
        estimate : DataArray or array, optional
            Unwrapped radians near the answer, as for `insar_unwrap.unwrap`. A DataArray may be on any grid.
        bounds : (xmin, ymin, xmax, ymax), optional
            Unwrap only this area.
        reference_at : (x, y) or "best", optional
            Choose the reference pixel by its place, or where the coherence is best. "best" reads lazy inputs now.
        lonlat : bool
            `bounds` and `reference_at` are longitude and latitude. By default they are tried as the raster's own
            coordinates first, and as longitude and latitude if those miss it.
        wavelength : float, optional
            In metres. Adds `displacement`: metres towards the sensor, and 0 at the reference.
        positive_phase : {"away", "towards"}
            The motion that raises the phase.
        echo_times : sequence of float, optional
            Seconds, one for each echo of an MRI scan. The echoes are then unwrapped together, in three dimensions and
            at once, and the result gains `field_map` in Hz.
        pairs : (first, second) for each raster, or the names of two coordinates, optional
            Unwrap the stack as a network, as `insar_unwrap.unwrap_network` does. The result gains `misclosed`, and
            keeps the `coherence`.
        dims : two names, optional
            The dimensions of one raster. By default they are told by their names, or else are the last two.
        align_slices : name or bool, optional
            Bring neighbouring rasters along this dimension onto one cycle. By default only a NIfTI volume's are,
            and such a volume is unwrapped in three dimensions unless an option or layer calls for the forest.
        nlooks, method, cost, reference, tile, seed, time_limit
            As for `insar_unwrap.unwrap`. A table's `reference` is the number of a point.

        Returns
        -------
        xarray.Dataset
            `unwrapped_phase`, `conncomp`, `residues` and `branch_cuts`; lazy if any input is. A table is computed
            at once, and has only the first two.
        """
        _doubt_units(self._array)
        referencing = Referencing(reference_at, lonlat, wavelength, positive_phase)
        others = {
            "coherence": coherence,
            "mask": mask,
            "exclude": exclude,
            "magnitude": magnitude,
            "estimate": estimate,
        }
        if dims is None and (axes := table_axes(self._array)):
            _refuse_for_table(exclude=exclude, bounds=bounds, echo_times=echo_times, align_slices=align_slices or None)
            options = Options(nlooks, method, cost, None, tile, seed, time_limit)
            return unwrap_points_table(self._array, others, axes, pairs, options, reference, referencing)
        options = Options(nlooks, method, cost, cast(Any, reference), tile, seed, time_limit)
        if dims is None and echo_times is None:
            warn_if_points(self._array)
        scene = gather(self._array, others, dims, bounds, lonlat)
        if echo_times is None:
            return unwrap_scene(scene, options, align_slices, referencing, pairs)
        if reference_at is not None or wavelength is not None or pairs is not None:
            raise InputError("reference_at, wavelength and pairs are for radar; leave them out with echo_times")
        return unwrap_echoes(scene, options, align_slices, echo_times)

    def label(
        self,
        coherence: Any = None,
        *,
        mask: Any = None,
        magnitude: Any = None,
        dims: Sequence[Hashable] | None = None,
        nlooks: float | None = None,
        tile: int | tuple[int, int] | None = None,
        exclude: Any = None,
        bounds: Sequence[float] | None = None,
        lonlat: bool = False,
    ) -> xr.DataArray:
        """Label phase that was unwrapped elsewhere. See `insar_unwrap.label`."""
        _doubt_units(self._array)
        others = {"coherence": coherence, "mask": mask, "exclude": exclude, "magnitude": magnitude}
        options = Options(nlooks=nlooks, tile=tile)
        if dims is None and (axes := table_axes(self._array)):
            _refuse_for_table(exclude=exclude, bounds=bounds)
            return label_points_table(self._array, others, axes, options)
        return label_scene(gather(self._array, others, dims, bounds, lonlat), options)


@xr.register_dataset_accessor("unwrap")
class DatasetAccessor:
    """Unwrap with `dataset.unwrap()`. On the result: `.unwrap.metrics()`, `.unwrap.to_raster()`, `.unwrap.plot()`."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def __call__(
        self,
        phase: Hashable = "phase",
        coherence: Any = None,
        *,
        mask: Any = None,
        magnitude: Any = None,
        estimate: Any = None,
        **options: Any,
    ) -> xr.Dataset:
        """Unwrap the variable `phase`, with the options of `DataArray.unwrap`.

        `coherence`, `mask`, `magnitude` and `estimate` are names of variables, or arrays. Each defaults to the
        variable of that name, if there is one; False leaves it out.
        """
        layers = self._layers(coherence=coherence, mask=mask, magnitude=magnitude, estimate=estimate)
        return DataArrayAccessor(self._phase(phase, options.get("pairs")))(**layers, **options)

    def label(
        self,
        phase: Hashable | None = None,
        coherence: Any = None,
        *,
        mask: Any = None,
        magnitude: Any = None,
        **options: Any,
    ) -> xr.DataArray:
        """Label the variable `phase`, by default "unwrapped_phase" or else "phase", which was unwrapped elsewhere."""
        usual = "unwrapped_phase" if "unwrapped_phase" in self._dataset else "phase"
        layers = self._layers(coherence=coherence, mask=mask, magnitude=magnitude)
        return DataArrayAccessor(self._phase(usual if phase is None else phase)).label(**layers, **options)

    def metrics(self) -> dict[str, Any]:
        """The metrics of this result; for a stack, totals and a row for each raster. A lazy result is computed."""
        return metrics_of(self._dataset)

    def to_raster(
        self, path: str | os.PathLike[str], *, cuts: bool = False, amplitude: xr.DataArray | None = None
    ) -> list[Path]:
        """Write this result's phase, labels and metrics, all or none, in the format that the name ends with.

        Parameters
        ----------
        path
            The phase's file. The others are named after it. A name that ends in .h5 is MintPy's stack, which holds
            a network with its labels and coherence.
        cuts : bool
            Write the residues and cuts too. netCDF and Zarr always hold them.
        amplitude : DataArray, optional
            The first band of a .unw, or the interferogram to take it from. By default it is 1 at valid pixels.

        Returns
        -------
        list of Path
            The rasters, then the metrics.
        """
        if self._is_table:
            raise InputError("a table of points is no raster; write it with to_netcdf() or to_dataframe()")
        result = self._result("to_raster")
        names = [*VARIABLES, *(name for name in ("displacement", "misclosed") if name in result)]
        if "field_map" in result:
            echoes_last = result.transpose(*result["field_map"].dims, ...)
            result = echoes_last.assign(mask=mask_of_echoes(result))
            names += ["field_map", "mask"]
        outputs = plan_outputs(Path(path), names, cuts=cuts, metrics=has_metrics(result))
        layers = {"amplitude": amplitude, "coherence": result.get("coherence")}
        save(result, outputs, Origin(layers={role: layer for role, layer in layers.items() if layer is not None}))
        return outputs.files if "mask" in outputs.rasters else outputs.main_files

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw this result, a network, or the middle raster of a stack, as a matplotlib figure. `path` saves it."""
        result = self._dataset if self._is_table else self._result("plot")
        if path is None:
            return _plots.plot(result)
        require_picture(picture := Path(path))
        require_free([picture], source_files(result))
        with staged([picture]) as stage:
            return _plots.save_picture(result, stage.drafts[picture], picture.suffix, "")

    @property
    def _is_table(self) -> bool:
        return (
            "unwrapped_phase" in self._dataset
            and "residues" not in self._dataset
            and bool(table_axes(self._dataset["unwrapped_phase"]))
        )

    def _result(self, action: str) -> xr.Dataset:
        if missing := [name for name in VARIABLES if name not in self._dataset]:
            raise InputError(f"this Dataset has no {missing[0]!r}; call {action}() on the result of unwrap()")
        # A .grd holds all but the phase as coordinates.
        return self._dataset.reset_coords(
            [name for name in (*VARIABLES, "displacement", "misclosed") if name in self._dataset.coords]
        )

    def _phase(self, name: Hashable, pairs: Any = None) -> xr.DataArray:
        """The phase. A table's places and a network's dates become its coordinates, if they are variables."""
        array = self._variable("phase", name)
        wanted = [place for axes in all_table_axes(array, self._dataset.variables) for place in (axes.x, axes.y)]
        wanted += pairs if isinstance(pairs, list | tuple) else []
        marked = [each for each in wanted if isinstance(each, str) and each in self._dataset.data_vars]
        return self._dataset.set_coords(marked)[name] if marked else array

    def _variable(self, argument: str, name: Any) -> xr.DataArray:
        if not isinstance(name, Hashable) or name not in self._dataset:
            shown = repr(name) if isinstance(name, Hashable) else f"a {type(name).__name__}"
            raise InputError(f"{argument} is {shown}; name one of the variables {list(self._dataset.data_vars)}")
        return self._dataset[name]

    def _layers(self, **given: Any) -> dict[str, Any]:
        layers: dict[str, Any] = {}
        for role, layer in given.items():
            if layer is None:
                layers[role] = self._dataset.get(role)
            elif isinstance(layer, list | tuple) and any(isinstance(item, str) for item in layer):
                layers[role] = [self._variable(role, item) if isinstance(item, str) else item for item in layer]
            elif layer is not False:
                layers[role] = self._variable(role, layer) if isinstance(layer, str) else layer
        return layers
