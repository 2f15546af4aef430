"""The loop that takes rows of measurements to rows of estimates, with no Python inside it.

Settings, state, input and output are flat arrays of floats, so that a checkpoint is a copy and
the compiled loop is called with four pointers. Nothing in this package is public.
"""
