"""`mtkf study`: the paper's Monte Carlo study, with its baselines, tables and figures."""
