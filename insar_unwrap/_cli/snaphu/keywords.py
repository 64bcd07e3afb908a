"""Every keyword and flag of SNAPHU 2.0.7, and whether it is honoured, passed over or refused."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from insar_unwrap._text import parse_number

# Turns a word into a value, or raises a ValueError that says what is wanted.
Kind = Callable[[str], Any]


def _number(word: str) -> float:
    if (value := parse_number(word)) is None:
        raise ValueError("a number")
    return value


def _between(low: float, high: float, wanted: str) -> Kind:
    def parse(word: str) -> float:
        if not low <= _number(word) <= high:
            raise ValueError(wanted)
        return _number(word)

    return parse


def _whole(least: int) -> Kind:
    def parse(word: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", word) or int(word) < least:
            raise ValueError(f"a whole number, at least {least}")
        return int(word)

    return parse


def _one_of(*choices: str) -> Kind:
    def parse(word: str) -> str:
        if word.upper() not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return word.upper()

    return parse


def _switch(word: str) -> bool:
    is_on = word.upper() in ("TRUE", "YES", "Y", "1")
    if not is_on and word.upper() not in ("FALSE", "NO", "N", "0"):
        raise ValueError("TRUE or FALSE")
    return is_on


def _all(kind: Any, keywords: str) -> dict[str, Any]:
    return dict.fromkeys(keywords.split(), kind)


_REAL_FORMATS = ("FLOAT_DATA", "ALT_LINE_DATA", "ALT_SAMPLE_DATA")
_REAL, _REAL_OR_COMPLEX = _one_of(*_REAL_FORMATS), _one_of(*_REAL_FORMATS, "COMPLEX_DATA")
INPUT_FILES = "INFILE CORRFILE BYTEMASKFILE MAGFILE AMPFILE AMPFILE2 PWRFILE PWRFILE2 ESTIMATEFILE COSTINFILE"

# The kind of each, and SNAPHU's default.
HONOURED: dict[str, tuple[Kind, Any]] = {
    **_all((str, ""), f"{INPUT_FILES} CONNCOMPFILE LOGFILE"),
    "OUTFILE": (str, "snaphu.out"),
    "LINELENGTH": (_whole(1), None),
    "INFILEFORMAT": (_REAL_OR_COMPLEX, "COMPLEX_DATA"),
    "MAGFILEFORMAT": (_REAL_OR_COMPLEX, "FLOAT_DATA"),
    "AMPFILEFORMAT": (_REAL, "ALT_SAMPLE_DATA"),
    **_all((_REAL, "ALT_LINE_DATA"), "UNWRAPPEDINFILEFORMAT OUTFILEFORMAT CORRFILEFORMAT ESTFILEFORMAT"),
    **_all((_switch, False), "UNWRAPPED_IN REGROWCONNCOMPS VERBOSE"),
    "NCORRLOOKS": (_between(1e-9, 1e9, "a number of looks, above 0"), None),
    **_all((_whole(0), 0), "EDGEMASKTOP EDGEMASKBOT EDGEMASKLEFT EDGEMASKRIGHT"),
    **_all((_whole(1), 1), "PIECEFIRSTROW PIECEFIRSTCOL"),
    **_all((_whole(0), 0), "PIECENROW PIECENCOL"),
    "CONNCOMPOUTTYPE": (_one_of("UCHAR", "UINT"), "UCHAR"),
    "MINCONNCOMPFRAC": (_between(0, 1, "a fraction from 0 to 1"), 0.01),
    "MAXNCOMPS": (_whole(1), 32),
    "NPROC": (_whole(1), None),
}

# These tune SNAPHU, but also say how to read a cost file, or of what area MINCONNCOMPFRAC is a fraction.
CONSULTED: dict[str, tuple[Kind, Any]] = {
    "STATCOSTMODE": (_one_of("TOPO", "DEFO", "SMOOTH", "NOSTATCOSTS"), "TOPO"),
    "NSHORTCYCLE": (_whole(1), 200),
    **_all((_whole(1), 1), "NTILEROW NTILECOL"),
    "SINGLETILEREOPTIMIZE": (_switch, False),
}

PASSED_OVER: dict[str, Kind] = {
    **_all(str, "TILEDIR SOURCEMODE TRANSMITMODE"),
    "INITMETHOD": _one_of("MST", "MCF", "CS2"),
    **_all(_switch, "INITONLY DEBUG SHADOW BIDIRLPN RMTMPTILE"),
    # The radar's geometry.
    **_all(_number, "ORBITRADIUS ALTITUDE EARTHRADIUS BPERP BASELINE BASELINEANGLE_RAD BASELINEANGLE_DEG NEARRANGE"),
    **_all(_number, "DR DA RANGERES AZRES LAMBDA"),
    # The windows in which SNAPHU estimates coherence and slope.
    **_all(_number, "NLOOKSRANGE NLOOKSAZ NLOOKSOTHER NCORRLOOKSRANGE NCORRLOOKSAZ KROWEI KCOLEI KPERPDPSI KPARDPSI"),
    # Its models of scattering, decorrelation, topography and deformation.
    **_all(_number, "KDS SPECULAREXP DZRCRITFACTOR DZEIMIN LAYWIDTH LAYMINEI SLOPERATIOFACTOR SIGSQEI"),
    **_all(_number, "DRHO RHOSCONST1 RHOSCONST2 CSTD1 CSTD2 CSTD3 DEFAULTCORR RHOMINFACTOR"),
    **_all(_number, "DZLAYPEAK AZDZFACTOR DZEIFACTOR DZEIWEIGHT DZLAYFACTOR LAYCONST LAYFALLOFFCONST SIGSQSHORTMIN"),
    **_all(_number, "SIGSQLAYFACTOR DEFOAZDZFACTOR DEFOTHRESHFACTOR DEFOMAX_CYCLE DEFOMAX_RAD SIGSQCORR DEFOLAYCONST"),
    # Its solver.
    **_all(_number, "INITMAXFLOW ARCMAXFLOWCONST MAXFLOW THRESHOLD INITDZR INITDZSTEP MAXCOST COSTSCALE PLPN"),
    **_all(_number, "COSTSCALEAMBIGHT DNOMINCANGLE CS2SCALEFACTOR NMAJORPRUNE PRUNECOSTTHRESH MAXNEWNODECONST"),
    **_all(_number, "MAXNFLOWCYCLES MAXCYCLEFRACTION NCONNNODEMIN CONNCOMPTHRESH"),
    # Its tiles.
    **_all(_number, "ROWOVRLP COLOVRLP TILECOSTTHRESH MINREGIONSIZE TILEEDGEWEIGHT SCNDRYARCFLOWMAX"),
}

# The kind of each, and the reason. A switch is refused only when it is on.
REFUSED: dict[str, tuple[Kind, str]] = {
    "WEIGHTFILE": (str, "it scales SNAPHU's own costs. To leave pixels out, give a mask with -M"),
    "ASSEMBLEONLY": (_switch, "there are no tile files to assemble. Leave it out to unwrap the whole scene"),
    "DOTILEMASKFILE": (str, "there are no tile files to reuse. Leave it out to unwrap the whole scene"),
    **_all(
        (str, "it asks for one of SNAPHU's intermediate arrays, which this method does not have. Leave it out"),
        "COSTOUTFILE INITFILE FLOWFILE EIFILE ROWCOSTFILE COLCOSTFILE MSTROWCOSTFILE MSTCOLCOSTFILE MSTCOSTSFILE "
        "CORRDUMPFILE RAWCORRDUMPFILE",
    ),
}
REFUSED_FLAGS = {"-q": "it asks for a solution's cost in SNAPHU's own model. To judge a solution, label it with -G"}

KINDS = PASSED_OVER | {keyword: kind for keyword, (kind, _) in (HONOURED | CONSULTED | REFUSED).items()}
DEFAULTS = {keyword: default for keyword, (_, default) in (HONOURED | CONSULTED).items()}
ALIASES = {
    "AMPFILE1": "AMPFILE",
    "PWRFILE1": "PWRFILE",
    "LINELEN": "LINELENGTH",
    "NTHREADS": "NPROC",
    "DUMPALL": "DEBUG",
    "NOMRANGE": "NEARRANGE",
    "KSD": "KDS",
    "N": "SPECULAREXP",
    "DEFOCONST": "DEFOLAYCONST",
    "KROW": "KROWEI",
    "KCOL": "KCOLEI",
}

# The keywords that each flag sets. One with no value here takes the next argument.
FLAGS = {
    "-o": "OUTFILE",
    "-c": "CORRFILE",
    "-m": "MAGFILE",
    "-M": "BYTEMASKFILE",
    "-a": "AMPFILE",
    "-A": "PWRFILE",
    "--aa": "AMPFILE AMPFILE2",
    "--AA": "PWRFILE PWRFILE2",
    "-e": "ESTIMATEFILE",
    "-g": "CONNCOMPFILE",
    "-G": "CONNCOMPFILE REGROWCONNCOMPS=TRUE",
    "-u": "UNWRAPPED_IN=TRUE",
    "-l": "LOGFILE",
    "-v": "VERBOSE=TRUE",
    "--costinfile": "COSTINFILE",
    "--piece": "PIECEFIRSTROW PIECEFIRSTCOL PIECENROW PIECENCOL",
    "--nproc": "NPROC",
    "-t": "STATCOSTMODE=TOPO",
    "-d": "STATCOSTMODE=DEFO",
    "-s": "STATCOSTMODE=SMOOTH",
    "-n": "STATCOSTMODE=NOSTATCOSTS",
    "-b": "BPERP",
    "-p": "PLPN",
    "-i": "INITONLY=TRUE",
    "-S": "SINGLETILEREOPTIMIZE=TRUE",
    "-k": "RMTMPTILE=FALSE",
    "--mst": "INITMETHOD=MST",
    "--mcf": "INITMETHOD=MCF",
    "--tile": "NTILEROW NTILECOL ROWOVRLP COLOVRLP",
    "--tiledir": "TILEDIR",
    "--debug": "DEBUG=TRUE",
    "--dumpall": "DEBUG=TRUE",
    "-w": "WEIGHTFILE",
    "--costoutfile": "COSTOUTFILE",
    "--assemble": "ASSEMBLEONLY=TRUE",
}
