"""The processes of a Sapwood fleet. Their interface is the command line, not this package."""

import os

# Sapwood's matrices are small, and idle BLAS threads spin. This must come before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
