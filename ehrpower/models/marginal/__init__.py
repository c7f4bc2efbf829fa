"""Models with no random effect, whose variance allows for clusters: GEE and the jackknife."""
