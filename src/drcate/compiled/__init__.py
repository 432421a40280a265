"""Support for the numba samplers: a safe compile cache and explicit SIMD arithmetic."""
