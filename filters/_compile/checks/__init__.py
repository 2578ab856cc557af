"""The mode that checks every index in the kernels. NUMBA_BOUNDSCHECK=1 turns it on, before the import."""

import numba

CHECKS_INDICES = bool(numba.config.BOUNDSCHECK)
