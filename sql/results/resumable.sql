-- Lists the runs that --resume may continue, the latest first. One row is a run, with all that must
-- be unchanged: its study, records, custom analyses and versions. A run with no
-- context_fingerprint, such as a solve's, is never continued.
--
-- Example: of runs 1, 2 and 3, where 2 is a solve's, the rows are 3 and 1.
SELECT
    run_id, study, extract_fingerprint, context_fingerprint, analysis_digests,
    ehrpower_version, sampler_version,
    -- Only a run with --keep-weights stores its cells.
    run_id IN (SELECT run_id FROM cells) AS keeps_weights
FROM runs
WHERE context_fingerprint IS NOT NULL
ORDER BY run_id DESC;
