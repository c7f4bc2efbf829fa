-- Leaves out the records that --missing drop does, when the extract's months are counted. This
-- expression is true for a record that meets {condition} and has a value in {column}.
--
-- Example: with the column age, a record whose age is 40 is kept, and one with NULL is not.
{condition} AND {column} IS NOT NULL
