-- Stores the synthetic stays, with a {mark} by which a later `ehrpower demo` knows them.
CREATE TABLE baseline AS FROM given_records;
COMMENT ON TABLE baseline IS {mark};
