"""Fits surpyval's Turnbull estimate, in whichever environment runs this file.

Usage: python turnbull_peer.py FILE.npz, which is overwritten with the seconds and the survival.
"""

import sys
import warnings
from time import perf_counter

import numpy as np
from surpyval import Turnbull

data, seconds = dict(np.load(sys.argv[1])), []
for _ in range(3):
    start = perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = Turnbull.fit(xl=data["lower"], xr=data["upper"], turnbull_estimator="Kaplan-Meier")
    seconds.append(perf_counter() - start)
np.savez(sys.argv[1], seconds=min(seconds), survival=model.sf(data["times"]))
