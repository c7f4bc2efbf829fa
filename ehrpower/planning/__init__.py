"""The planner's questions: power, the value that reaches it, drift, and the extract's own noise."""
