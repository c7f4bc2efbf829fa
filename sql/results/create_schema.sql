-- Takes the results' {schema}, with its database's name in front.
CREATE SCHEMA IF NOT EXISTS {schema};
