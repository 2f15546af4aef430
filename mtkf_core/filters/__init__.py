"""One step of each filter, as pure functions on arrays.

The symbols are the paper's. After prediction, y = H x − o is the expected vector from the sensor
to the target, Y = H P Hᵀ its covariance and e = z − m̄ y the innovation.
"""
