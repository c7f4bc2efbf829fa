-- The columns {time} and {event} of the outcome numbered {outcome}, for baseline.sql.
coalesce(min(time) FILTER (outcome = {outcome}), discharged - admitted) AS {time},
(count(*) FILTER (outcome = {outcome}))::INTEGER AS {event}
