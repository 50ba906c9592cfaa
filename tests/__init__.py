import os
import signal

# Set before numpy loads. On matrices this small, BLAS threads only fight the tests' processes.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A shell's background job ignores SIGINT, and so would every process that its tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
