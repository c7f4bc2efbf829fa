-- Sums up some {columns} of a derived {table}, to tell whether its flow still describes it. It
-- gives one row, which does not depend on the order of the table's rows.
--
-- Example: two stays give a text like '2 1844674407370955', and another once either is changed.
SELECT concat(count(*), ' ', sum(hash({columns}))) FROM {table};
