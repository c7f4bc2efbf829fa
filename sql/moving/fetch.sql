-- One row is a change that every effect shares, in a total order (see injection/fetch_changes.sql).
SELECT outcome, replicate, member, period, cell, y, exposure, weight FROM moved ORDER BY ALL;
