-- Speeds up small batches on DuckDB 2.0 and later. A macro copies its argument to each place where
-- it is used, and those copies take most of a small batch's time, so this one names its argument
-- once.
--
-- Example: xor_shift(12, 2) is xor(12, 3) = 15, by either definition.
--
-- Also defined elsewhere: `xor_shift` replaces that of macros.sql, which earlier DuckDBs need.
CREATE OR REPLACE MACRO xor_shift(x, bits) AS invoke(lambda value: xor(value, value >> bits), x);
