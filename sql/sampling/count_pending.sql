-- Says whether to go round again, by counting the cells of the samples that have no accepted
-- attempt.
--
-- Example: it gives 70 if two samples, of 30 and 40 cells, overshot their quotas, and 0 at the end.
SELECT coalesce(sum(cells), 0)::BIGINT FROM pending;
