"""Fits hazardous's SurvivalBoost, in whichever environment runs this file.

Usage: python survival_boost.py FILE.npz, which is overwritten with the seconds and the risks.
"""

import sys
from time import perf_counter

import numpy as np
import pandas as pd
from hazardous import SurvivalBoost

data = dict(np.load(sys.argv[1]))
y = pd.DataFrame({"event": data["status"], "duration": data["time"]})
start = perf_counter()
model = SurvivalBoost(show_progressbar=False, random_state=0).fit(data["X"], y)
seconds = perf_counter() - start
risks = model.predict_cumulative_incidence(data["new"], data["times"])
np.savez(sys.argv[1], seconds=seconds, risks=risks)
