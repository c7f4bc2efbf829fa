-- Makes the two columns of the outcome numbered {outcome}, as a part of baseline.sql. {event} is 1
-- if the stay has the outcome. {time} is the day of its first record, or else the day of discharge,
-- at which the stay is censored.
--
-- Example: in a stay of 10 days, an infection on day 3 gives (3, 1), and no infection gives
-- (10, 0).
coalesce(min(time) FILTER (outcome = {outcome}), discharged - admitted) AS {time},
(count(*) FILTER (outcome = {outcome}))::INTEGER AS {event}
