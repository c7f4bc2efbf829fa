-- Reads hit_copies and count_steps.
-- Adds one row to changes for the copies of a cell that come back with the same new count.
INSERT INTO changes
SELECT outcome, replicate, variant, period, cell, y + value, exposure, count(*)
FROM (FROM hit_copies WHERE ladder IS NOT NULL)
JOIN count_steps ON slot = slot_of(ladder, slots, u) AND u >= low AND u < high
GROUP BY ALL;
