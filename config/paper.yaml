# The simulator's `paper` scenario: Section V of Yu and Meng, arXiv:2110.08740.
# One sensor at the origin reports z = m * position + v, where the gain m is drawn anew for each
# sample with mean 5.5 and a variance near 2, which the filter has to learn.
/**:
  ros__parameters:
    filter: mtg                       # the paper's Algorithm 1; student_t is its Algorithm 2
    dimensions: 2
    motion:
      model: constant_velocity
      process_noise: 1.0              # the spectral density q, in m^2/s^3
    initial_state: [100.0, 100.0, 10.0, 10.0]   # x, y, vx, vy at the first stamp
    initial_covariance: 100.0
    forgetting_factor: 0.8            # the paper's rho; the default of 0.98 is steadier
    sensors:
      default:                        # without a topic, it reads /mtkf/measurement
        mean_gain: 5.5
        gain_variance: 1.0            # only a first guess
        gain_uncertainty: 0.0         # tells auto that mean_gain is exact
        additive_covariance: [100.0, 50.0, 50.0, 100.0]   # of v, row by row
        initial_noise_covariance: 3.0 # student_t's first guess of the whole noise
