"""Makes the simulated trials, by running the sampling, rate-shift and injection SQL."""
