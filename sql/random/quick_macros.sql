-- Needs DuckDB 2.0. The same xor_shift, with its argument written once: a macro copies its
-- argument to each place that it is used, and those copies take most of a small batch's time.
CREATE OR REPLACE MACRO xor_shift(x, bits) AS invoke(lambda value: xor(value, value >> bits), x);
