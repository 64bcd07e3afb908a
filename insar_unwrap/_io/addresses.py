"""What a name stands for: a file on a disk, in an archive or on a server, and perhaps one layer of it."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage import vsi
from insar_unwrap._io.storage.archives import Gzip, Tar, Zip
from insar_unwrap._io.storage.paths import Source, VirtualPath, local_file

__all__ = ["Source", "in_archive", "is_remote", "local_file", "locate", "matching_names", "place_of"]

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_DRIVER = re.compile(r"([A-Z][A-Z0-9_]+|netcdf|hdf5|zarr):(?!//)(?=.*[./])")
# Subdatasets that our own readers know more about, and the library that each needs.
_SUBDATASET = re.compile(r'(netcdf|hdf5|zarr):"?(.+?)"?:(?!//[^/]*:)/*([^:"]+)', re.IGNORECASE)
_LIBRARIES = {"netcdf": "netCDF4", "hdf5": "h5py", "zarr": "zarr"}
_ARCHIVES: dict[str, tuple[type[Zip | Tar], str]] = {"zip": (Zip, r"\.(zip|kmz)"), "tar": (Tar, r"\.(tar|tgz|tar\.gz)")}
# rasterio's way to name a member, and GDAL's.
_PACKED_URL = re.compile(r"(?P<kind>zip|tar|gzip)(?:\+file|\+(?P<scheme>\w+))?://(?P<rest>.*)", re.DOTALL)
_PACKED_PATH = re.compile(r"/vsi(?P<kind>zip|tar|gzip)/(?P<rest>.*)", re.DOTALL)
_WEB = re.compile(
    r"(?:/vsicurl(?:_streaming)?/)?(?P<site>(?:https?|ftp)://[^/?#]+)/?(?P<key>[^?#]*)(?P<query>[^#]*)", re.I
)
_WILDCARD = re.compile(r"[*?[]")
_BUCKET = re.compile(r"(s3|gs|az|oss)://")


def is_remote(name: str) -> bool:
    """Also after `Path` has made one slash of a URL's two."""
    return re.match(r"/vsi[a-z0-9_]+[/?]|[a-z][a-z0-9+]+:/", name) is not None and not os.path.lexists(name)


def locate(role: str, file: object) -> tuple[Source, str | None]:
    """Split FILE:LAYER, unless the whole of it names a file. No server is asked, and no archive opened."""
    if not isinstance(file, str | os.PathLike) or "\0" in os.fsdecode(file):
        raise InputError(f"{role} is {type(file).__name__} {file!r:.40}; give a file's name (arrays go to unwrap)")
    whole = os.fsdecode(file)
    if _is_here(place := place_of(whole)):
        return place, None
    path, _, layer = whole.rpartition(":")
    if layer and _is_here(place_of(path)):
        return place_of(path), layer
    found = _SUBDATASET.fullmatch(whole)
    if found and find_spec(_LIBRARIES[found[1].lower()]) and _could_be_file(inner := place_of(found[2])):
        return inner, found[3]
    # A colon after a file's name, which a URL's port is not.
    is_layered = layer and not _DRIVER.match(whole) and re.search(r"[^/:][/!][^/?]+\.\w+$", path) and "?" not in path
    if is_layered and isinstance(inner := place_of(path), VirtualPath):
        return inner, layer
    return place, None


def _is_here(place: Source) -> bool:
    return isinstance(place, Path) and place != Path() and os.path.lexists(place)


def _could_be_file(place: Source) -> bool:
    return bool(place.name) if isinstance(place, VirtualPath) else _is_here(place)


def place_of(name: str) -> Source:
    if os.path.lexists(name):
        return Path(name)
    if name.startswith("file://"):
        plain = name.removeprefix("file://")
        return place_of(plain if _holder(plain) else url2pathname(plain.removeprefix("localhost")))
    if packed := _PACKED_URL.fullmatch(name) or _PACKED_PATH.fullmatch(name):
        scheme = packed.groupdict().get("scheme")
        return _packed(name, packed["kind"], f"{scheme}://{packed['rest']}" if scheme else packed["rest"])
    if served := _served(name):
        return served
    if name.startswith("/vsi") or _URL.match(name) or _DRIVER.match(name):
        return _left_to_gdal(name)
    return (in_archive(name) if _holder(name) else None) or Path(name)


def in_archive(name: str) -> VirtualPath | None:
    """The member that `name` is, if one of the folders in it is named like an archive."""
    inner = str(_holder(name) or name)
    kind = next((kind for kind, (_, ending) in _ARCHIVES.items() if re.search(rf"{ending}(/|$)", inner, re.I)), None)
    return _packed(name, kind, name) if kind else None


def _packed(name: str, kind: str, rest: str) -> VirtualPath:
    """`rest` is the end of `name`: the archive, and then the member."""
    rest = f"/{rest}" if re.match(r"vsi\w+[/?]", rest) and not _holder(rest) else rest
    if kind == "gzip":
        return VirtualPath(Gzip(name, place_of(rest.removesuffix("!"))), "")
    store, ending = _ARCHIVES[kind]
    if rest.startswith("{"):
        archive, _, member = rest[1:].rpartition("}")
    elif "!" in rest and _PACKED_URL.match(name):
        archive, _, member = rest.rpartition("!")
    else:
        if holder := _holder(rest):
            end = next(end for end in range(len(rest) + 1) if Path(rest[:end]) == holder)
        else:  # with one archive in another, the outer one's name comes first
            ends = [found.end() for found in re.finditer(rf"{ending}(\?[^/]*)?(?=/|$)", rest, re.IGNORECASE)]
            end = next(iter(ends[rest.count(f"/vsi{kind}/") :]), len(rest))
        archive, member = rest[:end], rest[end:]
    member = member.replace(os.sep, "/").lstrip("/")
    shown = name[: -len(member)] if member else name.removesuffix("/") + "/"
    return VirtualPath(store(shown, place_of(archive)), "") / member


def _served(name: str) -> VirtualPath | None:
    if name.startswith("/vsicurl?") and vsi.library():
        options = name.removeprefix("/vsicurl?").split("&")
        url = urlsplit(next((unquote(option[4:]) for option in options if option.startswith("url=")), ""))
        others = "".join(f"{option}&" for option in options if not option.startswith("url="))
        prefix = f"/vsicurl?{others}url={url.scheme}://{url.netloc}/"
        query = quote(f"?{url.query}") if url.query else ""
        return VirtualPath(vsi.Vsi(prefix, prefix, query), quote(url.path.lstrip("/")))
    if web := _WEB.match(name):
        shown, site = name[: web.end("site")] + "/", web["site"] + "/"
        key = re.sub(r"(\.zarr|\.data)/$", r"\1", web["key"])
        if vsi.library() and (site.lower().startswith("ftp") or vsi.has_http_settings()):
            return VirtualPath(vsi.Vsi(shown, f"/vsicurl/{site}", web["query"], key), key)
        if not site.lower().startswith("ftp"):
            from insar_unwrap._io.storage.http import Http  # aiohttp takes longer to load than a small run

            return VirtualPath(Http(shown, site, web["query"], key), key)
    if (bucket := _BUCKET.match(name)) and vsi.library():
        return VirtualPath(vsi.Vsi(bucket[0], f"/vsi{bucket[1]}/"), name[bucket.end() :].rstrip("/"))
    return None


def _left_to_gdal(name: str) -> VirtualPath:
    """Any other of its file systems, or a connection string. A file that it names must be found from any folder."""
    parts = re.split(r'://|[:"?{}]', re.sub(r"^(/vsi(7z|rar)/)+|^/vsisubfile/\w+,", ":", name))[1:]
    own = next(((part, holder) for part in parts if (holder := _holder(part))), None)
    whole, container = (
        (os.path.abspath(own[0]).join(name.rsplit(own[0], 1)), own[1].absolute()) if own else (name, None)
    )
    if (system := re.match(r"/vsi(?!stdin)\w+/(.*://)?", whole)) and vsi.library():
        return VirtualPath(vsi.Vsi(system[0], system[0], container=container), whole[system.end() :].rstrip("/"))
    last = re.split(r"[/!]", name)[-1]
    return VirtualPath(vsi.Connection(name.removesuffix(last), whole, container), last)


def _holder(member: str) -> Path | None:
    return next((path for path in (Path(member), *Path(member).parents) if os.path.isfile(path)), None)


def matching_names(patterns: Iterable[str]) -> list[str]:
    """Each name once. Windows leaves wildcards to the program."""
    matches = (
        [name] if os.path.lexists(name) else sorted(glob.glob(name)) or _matching_members(name) or [name]
        for name in patterns
    )
    return list(dict.fromkeys(name for names in matches for name in names))


def _matching_members(pattern: str) -> list[str]:
    """Of archives on this machine, which no shell looks into."""
    endings = "|".join(ending for _, ending in _ARCHIVES.values())
    split = re.fullmatch(rf"(?P<archive>.+?(?:{endings}))/(?P<member>.+)", pattern.replace(os.sep, "/"), re.IGNORECASE)
    if split is None or not _WILDCARD.search(pattern):
        return []
    archives = [split["archive"]] if os.path.lexists(split["archive"]) else sorted(glob.glob(split["archive"]))
    found = [top for name in archives if os.path.isfile(name) and (top := in_archive(f"{name}/"))]
    for part in split["member"].split("/"):
        found = [
            entry
            for folder in found
            for entry in folder.iterdir()
            if entry.name == part or (fnmatchcase(entry.name, part) and not entry.name.startswith("."))
        ]
    return list(map(str, found))
