-- Finishes the few draws that a guide table did not settle (see random/guide_tables.sql). One row
-- of given_unsettled is a numbered `draw`, with its slot and how far `beyond` the guide it fell.
-- Gives how many more steps it has passed than the guide said. {inside} lists the steps inside
-- slots.
--
-- Example: if a slot's third and fourth steps start 0 and 50 beyond its guide, a draw at 70 has
-- passed 2 more.
SELECT draw, count(*)::INTEGER AS further
FROM given_unsettled
JOIN {inside} USING (slot)
WHERE beyond >= edge_beyond
GROUP BY draw;
