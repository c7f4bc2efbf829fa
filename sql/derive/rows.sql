-- Reads the table of stays. derive_source is a numbered copy, from which columns carry over at the
-- end. derive_rows has what the rules need of each row, and how many of three steps it passed.
--
-- Example: a row with both ids and an admission passes 3. If its discharge is in 2099, that becomes
-- NULL and the row is faulty, but it still shows that the patient was admitted.
CREATE OR REPLACE TEMP TABLE derive_source AS
SELECT row_number() OVER () AS derive_row, * FROM {stays};

CREATE OR REPLACE TEMP TABLE derive_rows AS
WITH given AS (
    SELECT
        derive_row AS first_row,
        {stay_key} AS stay_key,
        {patient} AS patient,
        {hospital} AS hospital,
        {admitted} AS admitted,
        {discharged} AS given_discharge,
        {sequence} AS sequence,
        coalesce({died}, false) AS died,
        coalesce({where}, false) AS is_stay,
        coalesce({eligible}, false) AS is_eligible
    FROM derive_source AS {alias}
), judged AS (
    -- A stay of over ten years has a stand-in for one of its times.
    SELECT *, given_discharge BETWEEN admitted AND admitted + INTERVAL '3652' DAY AS is_possible
    FROM given
)
SELECT
    first_row, first_row AS last_row, stay_key, patient, hospital, sequence, admitted,
    CASE WHEN is_possible THEN given_discharge END AS discharged,
    coalesce(NOT is_possible, false) AS is_faulty,
    died, is_eligible,
    CASE
        WHEN NOT is_stay THEN 0
        WHEN stay_key IS NULL OR patient IS NULL THEN 1
        WHEN admitted IS NULL THEN 2
        ELSE 3
    END AS passed
FROM judged;

CREATE OR REPLACE TEMP VIEW derive_usable_rows AS SELECT * FROM derive_rows WHERE passed = 3;
