import os

# Compiling empymod takes over half a minute, and these tests call it only a few dozen times.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
