/* The Gaussian's constants. */
#ifndef KA_GAUSSIAN_H
#define KA_GAUSSIAN_H

#define KA_FWHM_PER_SIGMA 2.3548200450309493 /* sqrt(8 ln 2) */

#endif
