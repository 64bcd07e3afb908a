"""A program that was written against a release keeps working."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import record_release

RECORDS = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.parent.name)
def released(request):
    record = json.loads(request.param.read_text())
    if request.param.parent.name == "aa65fb8":
        # This one default was released both ways, as docs/upgrading.md says. 0.2's is the one that holds.
        (operators,) = (each for each in record["signatures"]["iu.forest.Settings"] if each[0] == "operators")
        operators[2] = operators[2].replace(")", ", 'restarts')")
    return record


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


def test_every_released_call_still_binds_with_the_same_defaults(released):
    today = record_release.signatures()
    for function, before in released["signatures"].items():
        assert function in today
        if before is None:
            continue
        now = {name: (kind, default) for name, kind, default in today[function]}
        assert positional(today[function])[: len(positional(before))] == positional(before), function
        for name, kind, default in before:
            if kind.startswith("VAR_"):
                assert kind in [kind for kind, _ in now.values()], function
            else:
                assert name in now, (function, name)
                assert default is None or now[name][1] == default, (function, name)
        for name in now.keys() - {name for name, _, _ in before}:
            assert now[name][0].startswith("VAR_") or now[name][1] is not None, f"{function} now requires {name}"


def test_every_released_flag_still_takes_the_same_values(released):
    today = json.loads(json.dumps(record_release.flags()))
    for command, before in released["flags"].items():
        for flag, old in before.items():
            new = today[command][flag]
            assert new["nargs"] == old["nargs"], (command, flag)
            assert not new["choices"] or set() < set(old["choices"]) <= set(new["choices"]), (command, flag)
        required = [{flag for flag, rule in flags.items() if rule["required"]} for flags in (today[command], before)]
        assert required[0] <= required[1], command


@pytest.mark.parametrize("imports", ["insar_unwrap, xarray", "xarray, insar_unwrap", "insar_unwrap, rioxarray, xarray"])
def test_the_import_gives_rioxarrays_accessor_too(imports):
    program = f"import {imports}; assert xarray.DataArray([[0]]).rio.write_crs(4326).to_dataset(name='a').rio.crs"
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-W", "error:registration", "-c", program], check=True)


def test_one_import_gives_the_accessor_and_the_solvers():
    program = (
        "import insar_unwrap as iu, xarray as xr; from insar_unwrap import *; from insar_unwrap.forest import solve;"
        "assert iu.forest.solve is solve and unwrap is iu.unwrap and set(iu.__all__) <= set(dir(iu));"
        "assert xr.DataArray([[0.0, 1], [1, 2]]).unwrap().conncomp.max() == 1"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
