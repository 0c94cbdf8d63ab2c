"""Fit Mn Kα in each channel of a Parquet table with the columns channel and energy: fit_parquet.py FILE

pandas reads Parquet with pyarrow, which must be installed.
"""
import sys

import pandas as pd

import kalpha

pulses = pd.read_parquet(sys.argv[1], columns=["channel", "energy"])
results = [{"channel": channel, **kalpha.fit(energies)}
           for channel, energies in pulses.groupby("channel").energy]
table = pd.DataFrame(kalpha.records(results)).set_index("channel")
print(table[["fwhm_ev", "fwhm_err_ev", "counts", "status"]].round(3).to_string())
