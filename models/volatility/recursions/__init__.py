"""The variance recursions, by the names in `names.VOLATILITIES`. Each is compiled when it first runs."""

from . import aparch, egarch, garch, qgarch, tarch

RECURSIONS = {
    "constant": garch.constant,
    "window": garch.window,
    "ewma": garch.ewma,
    "arch": garch.arch,
    "garch": garch.garch,
    "igarch": garch.igarch,
    "gjr": garch.gjr,
    "tarch": tarch.tarch,
    "egarch": egarch.egarch,
    "aparch": aparch.aparch,
    "qgarch": qgarch.qgarch,
}
