-- Reads streams. Takes the number of $members, and how many $draws each needs.
-- One row is a random number for a member of a replicate.
SELECT uniform(stream, pair(draw, member)) AS u
FROM streams, range($draws) AS draws (draw), range($members) AS members (member)
WHERE purpose = 'randomization'
ORDER BY draw, replicate, member;
