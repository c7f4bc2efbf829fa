-- Reads runs and cells. One row is a run that `--resume` may continue, the latest first.
SELECT
    run_id, study, extract_fingerprint, context_fingerprint, analysis_digests,
    ehrpower_version, sampler_version,
    run_id IN (SELECT run_id FROM cells) AS keeps_weights
FROM runs
WHERE context_fingerprint IS NOT NULL
ORDER BY run_id DESC;
