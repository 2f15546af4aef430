# Made by `mtkf tune` from long.
# Chose auto with constant_acceleration, which predicts best.
# Kept as given: filter.
/**:
  ros__parameters:
    # The filter: auto, mtg, student_t or kalman.
    filter: "auto"

    # 1, 2 or 3; further axes are dropped after the transform. Default: as measured.
    dimensions: 2

    # The frame of the estimate. Default: the first measurement's.
    world_frame: "world"
    motion:
      # How the target moves: static, constant_velocity, constant_acceleration or custom.
      model: "constant_acceleration"

      # Where auto starts to learn process_noise. Default: from the first samples.
      initial_process_noise: 0.00029386
    sensors:
      # 188 of 189 measurements used, mean gain 1.055 +- 0.02, range offset -0.0076, gain noise
      # 1.5%, bearing noise 0.05 deg.
      camera1:
        topic: "/camera1/target"

        # The mean of the gain: what the sensor reports for one unit of distance.
        mean_gain: 1.0555

        # The first guess of the gain's variance; fixed for kalman. 0: additive noise alone.
        # Default: (0.1 mean_gain)^2, 0 for kalman, and from the first samples for auto.
        gain_variance: 0.00024156

        # For auto: the standard deviation of mean_gain, relative to it, which also scales the doubt
        # about the rest of the calibration. 0: all of it is exact.
        gain_uncertainty: 0.01576

        # For auto: five coefficients of the gain's dependence on direction. Default: zeros.
        gain_direction: [-0.94157, 0.0020931, 0.0, 0.01145, 0.0]

        # For auto: a factor on the prior spread of gain_direction. 0: exact.
        gain_direction_uncertainty: 0.78542

        # For auto: the axis that the sensor looks along. Default: from its first fixes.
        axis: "x"

        # For auto: the first guess of the standard deviation of the gain's slow drift, relative to
        # mean_gain. 0: none. Default: a fifth of gain_uncertainty.
        gain_drift: 0.01

        # For auto: the first guess of a length that the sensor adds to every distance.
        range_offset: -0.0076481

        # For auto: the first guess of the three small angles, in radians about the sensor's x, y
        # and z, by which it turns its fixes. In two dimensions only the last counts.
        mount_error: [0.0, 0.0, 0.00059702]

        # For auto: the first guess of the variance of the bearing's white error, in square radians.
        # 0: none. Default: from the first samples, unless gain_variance and additive_covariance
        # give the whole noise.
        bearing_variance: 7.6435e-07

        # For auto: as gain_drift, for the bearing, in radians.
        bearing_drift: 0.01

        # The additive noise's covariance, along the sensor's axes; for auto, a first guess.
        # Default: the message's if usable; else learned, and 1e-4 for kalman.
        additive_covariance: [7.0474e-05, -5.026e-06, -5.026e-06, 6.4311e-05]

      # 197 of 198 measurements used, mean gain 0.978 +- 0.01, range offset -0.075, gain noise 1.4%,
      # bearing noise 0.037 deg.
      camera2:
        topic: "/camera2/target"
        mean_gain: 0.97801
        gain_variance: 0.00019372
        gain_uncertainty: 0.014059
        gain_direction: [-0.61371, 0.00065171, 0.0, -0.00057992, 0.0]
        gain_direction_uncertainty: 0.87572
        axis: "x"
        gain_drift: 0.01
        range_offset: -0.075399
        mount_error: [0.0, 0.0, -0.00041939]
        bearing_variance: 4.2201e-07
        bearing_drift: 0.01
        additive_covariance: [6.2904e-05, 1.1973e-07, 1.1973e-07, 6.1454e-05]

      # 213 of 213 measurements used, mean gain 1.015 +- 0.01, range offset -0.0038, gain noise
      # 1.5%, bearing noise 0.037 deg.
      camera3:
        topic: "/camera3/target"
        mean_gain: 1.0147
        gain_variance: 0.00022205
        gain_uncertainty: 0.014483
        gain_direction: [0.30004, -0.0045574, 0.0, 0.065974, 0.0]
        gain_direction_uncertainty: 0.84581
        axis: "x"
        gain_drift: 0.01
        range_offset: -0.0037943
        mount_error: [0.0, 0.0, 0.001122]
        bearing_variance: 4.1721e-07
        bearing_drift: 0.01
        additive_covariance: [7.4616e-05, 2.5857e-06, 2.5857e-06, 7.0005e-05]
