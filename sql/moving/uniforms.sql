-- Reads members and streams. Takes an $outcome, and how many $draws each member needs for it.
-- One row is a random number. Draw 0 is for the member's true rate, and draw p + 1 for period p's drift.
SELECT uniform(splitmix(nth_stream(stream, nth), $outcome), pair(draw, cluster)) AS u
FROM members
JOIN (FROM streams WHERE purpose = 'targets') USING (replicate)
CROSS JOIN range($draws) AS draws (draw)
ORDER BY replicate, member, draw;
