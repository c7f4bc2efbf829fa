-- Defines the only source of random numbers, SplitMix64 (Steele, Lea and Flood, 2014). It can jump
-- straight to its n-th output, so a draw depends only on a stream and a unit's number, and never on
-- the order of rows or the number of threads. Changing anything here changes every seeded result.
--
-- Example: uniform(s, 7) is the seventh random number of stream s, on any machine and in any batch.

-- DuckDB refuses to overflow, so arithmetic modulo 2^64 goes through 128 bits.
CREATE MACRO low_64_bits(x) AS (x & 18446744073709551615::UHUGEINT)::UBIGINT;
CREATE MACRO times(x, factor) AS low_64_bits(x::UHUGEINT * factor::UHUGEINT);
CREATE MACRO xor_shift(x, bits) AS xor(x, x >> bits);

CREATE MACRO mix(x) AS
    xor_shift(times(xor_shift(times(xor_shift(x, 30), 13787848793156543929), 27), 10723151780598845931), 31);

-- How far the generator's state moves to reach its output number `unit`.
CREATE MACRO jump_to(unit) AS unit::UHUGEINT * 11400714819323198485::UHUGEINT;

-- Output number `unit` of the generator seeded with `stream`; it can seed a stream of its own.
-- Feed it columns, not another call: each level of nesting makes planning eight times as slow.
CREATE MACRO splitmix(stream, unit) AS mix(low_64_bits(stream::UHUGEINT + jump_to(unit)));

-- In [0, 1), from the top 53 bits, which a DOUBLE holds exactly.
CREATE MACRO uniform(stream, unit) AS (splitmix(stream, unit) >> 11)::DOUBLE / 9007199254740992::DOUBLE;

-- The same bits as a whole number, for a `jump` that may have been worked out before.
CREATE MACRO random_bits(stream, jump) AS (mix(low_64_bits(stream::UHUGEINT + jump)) >> 11)::BIGINT;

-- Two numbers below 2^32 as one unit.
CREATE MACRO pair(major, minor) AS major::BIGINT * 4294967296 + minor;
