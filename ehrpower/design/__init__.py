"""How a trial is laid out: its schedule, what is randomized and how, and what is tested."""
