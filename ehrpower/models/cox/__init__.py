"""Cox models: with shared frailties, with a cluster-robust variance, or stratified by cluster."""
