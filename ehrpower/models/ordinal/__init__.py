"""The proportional-odds model, with a random cluster intercept or with a cluster jackknife."""
