-- Lets `series` and `blocks` be spread over a Citus cluster while every other table stays on its
-- coordinator. Citus would copy a whole table to join the two kinds, or refuse to. So a statement
-- that needs both reads `series` through the functions below, which Citus plans separately.

-- Citus commits on the coordinator first and on the workers afterwards, where the transaction waits
-- as a prepared one. That takes milliseconds, or lasts until recovery if a node fails in between.
-- A worker runs this before a read, so that the read sees all that the coordinator has committed.
-- It is declared stable so that a `WHERE` runs it once for each shard, even one with no rows.
CREATE FUNCTION wait_for_prepared_transactions() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    pending text[] := ARRAY(SELECT gid FROM pg_prepared_xacts WHERE database = current_database());
    deadline timestamptz := clock_timestamp() + interval '2 seconds';
BEGIN
    WHILE EXISTS (SELECT FROM pg_prepared_xacts WHERE gid = ANY(pending)) LOOP
        IF clock_timestamp() > deadline THEN
            RAISE lock_not_available USING MESSAGE = 'a Citus worker has not finished an earlier commit';
        END IF;
        PERFORM pg_sleep(0.001);
    END LOOP;
    RETURN true;
END $$;

-- The rows of `series` for these sensors, without their tails.
CREATE FUNCTION series_heads(ids bigint[])
RETURNS TABLE (sensor_id bigint, first_at timestamptz, last_at timestamptz, last_value smallint, edits jsonb)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF to_regclass('pg_catalog.pg_dist_node') IS NOT NULL THEN
        PERFORM FROM series s WHERE s.sensor_id = ANY(ids) AND NOT wait_for_prepared_transactions();
    END IF;
    RETURN QUERY SELECT s.sensor_id, s.first_at, s.last_at, s.last_value, s.edits FROM series s WHERE s.sensor_id = ANY(ids);
END $$;

-- Each of these sensors' newest sample as corrected, unless it is void.
CREATE FUNCTION latest_samples(ids bigint[]) RETURNS TABLE (sensor_id bigint, at timestamptz, value smallint)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT h.sensor_id, h.last_at, (h.last_value + coalesce((
            SELECT add FROM corrections c
            WHERE c.sensor_id = s.shared_id AND kind = 'offset' AND withdrawn_at IS NULL
                AND from_at <= h.last_at AND h.last_at < to_at
            ORDER BY id DESC LIMIT 1
        ), 0))::smallint
    FROM series_heads(ids) h,
        LATERAL (SELECT coalesce(same_as, id) AS shared_id FROM sensors WHERE id = h.sensor_id AND NOT is_withdrawn LIMIT 1) s
    WHERE h.last_at IS NOT NULL AND NOT EXISTS (
        SELECT FROM corrections c
        WHERE c.sensor_id = s.shared_id AND kind = 'void' AND withdrawn_at IS NULL
            AND from_at <= h.last_at AND h.last_at < to_at
    );
END $$;

CREATE OR REPLACE VIEW zone_temperatures AS
SELECT DISTINCT ON (zs.zone_id) zs.zone_id, l.at, l.value
FROM zone_sensors zs JOIN latest_samples(ARRAY(SELECT sensor_id FROM zone_sensors)) l USING (sensor_id)
WHERE zs.from_at <= l.at AND l.at < zs.to_at
ORDER BY zs.zone_id, least(l.at, now() - interval '1 hour') DESC, l.value DESC;

DROP VIEW latest_samples;
