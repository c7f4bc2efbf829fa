-- One row: the cells of the samples that need another attempt.
SELECT coalesce(sum(cells), 0)::BIGINT FROM pending;
