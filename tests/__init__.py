import os

# Set before numpy loads. On matrices this small, BLAS threads only fight the tests' processes.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
