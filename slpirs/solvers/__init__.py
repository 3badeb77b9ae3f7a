"""The solvers: Algorithm 1, the joint solver, the exact convex precoder and the linear baselines."""
