"""How `decoding.runtime.jit` keeps compiled kernels, and runs them again without the compiler."""
