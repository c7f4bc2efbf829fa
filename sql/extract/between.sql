-- Keeps the records of one stretch of time. This expression is true for a record that meets the
-- study's {condition}, and whose {time} is at or after {start} and before {stop}.
--
-- Example: from 2020 to 2022, the years 2020 and 2021 are kept.
{condition} AND {time} >= {start} AND {time} < {stop}
