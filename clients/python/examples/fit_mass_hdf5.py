"""Fit Mn Kα in each channel of the HDF5 file that MASS keeps beside a run: fit_mass_hdf5.py FILE"""
import sys

import h5py
import numpy as np

import kalpha

with h5py.File(sys.argv[1], "r") as file:
    # The other bits of a pulse's mask are categories, not cuts.
    cut_bits = np.bitwise_or.reduce(file.attrs["cut_boolean_field_desc"]["mask"])
    for name, channel in file.items():
        if name.startswith("chan") and "why_bad" not in channel.attrs:
            good = channel["cuts/mask"][:] & cut_bits == 0
            result, = kalpha.records([kalpha.fit(channel["energy"][:][good])])
            print("{}: {fwhm_ev:.3f} +/- {fwhm_err_ev:.3f} eV, {status}".format(name, **result))
