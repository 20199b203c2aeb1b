"""How a working Gaussian cell becomes a recorded one."""
