-- Says when a stay's follow-up would have ended with no event, and whether that ending competes.
--
-- Example: a death on the fifth day of the window gives 5 and 1, even after an event on the second.
CASE WHEN {outcome}.passed = 3 THEN {outcome}.risk_end ELSE 0 END AS {risk_end},
    CASE WHEN {outcome}.passed = 3 AND {outcome}.ending IN ({endings}) THEN 1 ELSE 0 END AS {competing}
