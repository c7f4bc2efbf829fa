-- Finds when each patient died: the earliest of their discharges as dead and their times of death.
--
-- Example: a discharge as dead at 10:00 on 5 March, and a bare date of 5 March, which stands for
-- the end of that day, give 10:00.
CREATE OR REPLACE TEMP TABLE derive_deaths AS
SELECT patient, min(death) AS death
FROM (
    SELECT patient, discharged AS death FROM derive_timeline WHERE died
    UNION ALL
    SELECT {patient}, {death} FROM {deaths}
) AS records
WHERE death IS NOT NULL
GROUP BY patient;
