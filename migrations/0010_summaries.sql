-- A zone's history is added up once, and a bottle keeps only the sums that are its own.

-- The time of the series' oldest sample.
ALTER TABLE series ADD first_at timestamptz;
UPDATE series SET first_at = first_sample_at(sensor_id);
DROP FUNCTION first_sample_at;

-- Neither table holds anything that cannot be worked out again. Each `data` starts with its format
-- version, and says what it was worked out from, so no writer has to delete one that is out of date.
DROP TABLE checkpoints;
CREATE TABLE checkpoints (
    bottle_id bigint PRIMARY KEY REFERENCES bottles ON DELETE CASCADE,
    data bytea NOT NULL
) WITH (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05);

-- The summaries of up to 32 days of a zone.
CREATE TABLE zone_summaries (
    zone_id bigint REFERENCES zones,
    from_at timestamptz,
    -- A hash of the policy under which they are right. Empty if nothing happened in these days, so
    -- that other policies can use them too.
    policy bytea,
    data bytea NOT NULL,
    PRIMARY KEY (zone_id, from_at, policy)
);
ALTER TABLE zone_summaries ALTER data SET STORAGE EXTERNAL;
