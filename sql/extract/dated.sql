-- Leaves records with no date out of a measurement of drift. This expression is true for a record
-- that meets the study's {condition} and has a finite {time}.
--
-- Example: with the condition age >= 18, an adult with a time is kept, and one with NULL is not.
{condition} AND isfinite({time})
