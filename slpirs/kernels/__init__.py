"""The compiled inner loops. To learn the method, read `slpirs.solvers.paper` instead.

Kernels are serial, check nothing and allocate nothing: their Python callers do both. A complex matrix is
stored as a real array (2, rows, columns), real part first, with its columns padded by zeros to whole vectors.
Slots are rows, so the kernels hold the paper's matrices transposed: Y = X F, with F = H(θ)ᵀ.
"""
