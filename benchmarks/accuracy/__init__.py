"""How well each filter tracks, on real recordings and on simulations."""
