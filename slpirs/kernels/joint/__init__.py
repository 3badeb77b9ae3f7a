"""The inner loops of the joint descent. `slpirs.solvers.joint` explains the method, and says where each equation is."""
