"""Fit Mn Kα in each pixel of a FITS event list, in one batch: fit_fits_events.py FILE

The columns are those of XRISM's Resolve: PIXEL, the energy EPI2 in eV, and the grade ITYPE.
"""
import sys

import numpy as np
from astropy.io import fits

import kalpha

events = fits.getdata(sys.argv[1], "EVENTS")
events = events[events["ITYPE"] == 0]  # the high-resolution grade
pixels = np.unique(events["PIXEL"])
edges_ev = np.linspace(5860, 5930, 281)
counts = [np.histogram(events["EPI2"][events["PIXEL"] == pixel], edges_ev)[0] for pixel in pixels]
for pixel, result in zip(pixels, kalpha.records(kalpha.fit_histogram(edges_ev, counts))):
    print("pixel {}: {fwhm_ev:.3f} +/- {fwhm_err_ev:.3f} eV, {status}".format(pixel, **result))
