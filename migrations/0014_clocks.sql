-- After a clock is set back, a series' last sample lies in the future. These then hold the sample that
-- came most recently, which shows the present. Otherwise `present_at` is null.
ALTER TABLE series ADD present_at timestamptz, ADD present_value smallint;

DROP FUNCTION series_heads;

-- The rows of `series` for these sensors, without their tails. `present_at` and `present_value` are
-- those of the last sample, unless that would hide the present.
CREATE FUNCTION series_heads(ids bigint[])
RETURNS TABLE (
    sensor_id bigint, first_at timestamptz, last_at timestamptz, last_value smallint, edits jsonb,
    present_at timestamptz, present_value smallint
)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF to_regclass('pg_catalog.pg_dist_node') IS NOT NULL THEN
        PERFORM FROM series s WHERE s.sensor_id = ANY(ids) AND NOT wait_for_prepared_transactions();
    END IF;
    RETURN QUERY
    SELECT s.sensor_id, s.first_at, s.last_at, s.last_value, s.edits, coalesce(s.present_at, s.last_at),
        CASE WHEN s.present_at IS NULL THEN s.last_value ELSE s.present_value END
    FROM series s WHERE s.sensor_id = ANY(ids);
END $$;

-- Each of these sensors' present sample as corrected, unless it is void.
CREATE OR REPLACE FUNCTION latest_samples(ids bigint[]) RETURNS TABLE (sensor_id bigint, at timestamptz, value smallint)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT h.sensor_id, h.present_at, (h.present_value + coalesce((
            SELECT add FROM corrections c
            WHERE c.sensor_id = s.shared_id AND kind = 'offset' AND withdrawn_at IS NULL
                AND from_at <= h.present_at AND h.present_at < to_at
            ORDER BY id DESC LIMIT 1
        ), 0))::smallint
    FROM series_heads(ids) h,
        LATERAL (SELECT coalesce(same_as, id) AS shared_id FROM sensors WHERE id = h.sensor_id AND NOT is_withdrawn LIMIT 1) s
    WHERE h.present_at IS NOT NULL AND NOT EXISTS (
        SELECT FROM corrections c
        WHERE c.sensor_id = s.shared_id AND kind = 'void' AND withdrawn_at IS NULL
            AND from_at <= h.present_at AND h.present_at < to_at
    );
END $$;
