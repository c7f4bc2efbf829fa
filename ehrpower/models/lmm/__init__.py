"""Linear mixed models, by REML, with Satterthwaite's degrees of freedom."""
