"""The joint descent over X, d and θ together. It is this project's method, not the paper's.

Its variables are the phases, d, and the points Z where the users should receive. X follows from them by
regularised zero forcing through the current channel:

    X = Hᴴ (H Hᴴ + ridge·I)⁻¹ Z                                  kernels/joint/signals.py

A turn of the phases therefore adds no interference, which is what holds alternation back, and the channel's
condition number hardly matters. L-BFGS descends on one of two objectives:

    power + stiffness / 2 · Σ max(target − margin, 0)²           descent.py, kernels/joint/lagrangian.py
    log Σ Q(κ·margin / √(v/2))                                   error_rate.py, kernels/joint/error_rate.py

`margin.py` chooses where the first starts for each kind of element, and `discrete.py` searches finite states.
`bound.py` runs it on a relaxed surface, to prove how large a margin can be.
"""
