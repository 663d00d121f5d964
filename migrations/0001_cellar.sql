-- Bottles, the places they pass through, and the sensors that speak for them.
--
-- Temperatures are hundredths of a degree Celsius and lengths of time are seconds. A period includes
-- `from_at` and excludes `to_at`; 1970 and the end of 9998 stand for an open end. Every large table's
-- key starts with its bottle or sensor, so that Citus can distribute it.

CREATE TABLE settings (
    name text PRIMARY KEY,
    value text NOT NULL
);

CREATE TABLE zones (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL CONSTRAINT zone_names_are_unique UNIQUE,
    presence text NOT NULL DEFAULT 'last_seen'
        CONSTRAINT presence_is_known CHECK (presence IN ('watched', 'last_seen', 'till')),
    missing_after bigint NOT NULL DEFAULT 1800,
    max_unseen bigint
);

CREATE TABLE wines (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    producer text,
    name text NOT NULL,
    -- Null for a non-vintage wine.
    vintage smallint,
    style text,
    size_ml integer,
    gtin text CONSTRAINT one_wine_for_each_gtin UNIQUE,
    policy text,
    -- The words to search in, without case or accents.
    search text NOT NULL
);

CREATE TABLE bottles (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- These four describe its present stopper. Earlier ones are found through `sensors`.
    epc bytea NOT NULL CONSTRAINT one_bottle_for_each_tag UNIQUE,
    uri text,
    gtin text,
    serial text,
    wine_id bigint REFERENCES wines,
    status text NOT NULL DEFAULT 'present'
        CONSTRAINT status_is_known CHECK (status IN ('present', 'missing', 'sold', 'removed')),
    -- The zone of its latest stay.
    zone_id bigint REFERENCES zones,
    first_seen timestamptz,
    last_seen timestamptz,
    left_at timestamptz,
    -- Why it was removed.
    removal text,
    CONSTRAINT only_a_bottle_that_left_has_a_time_for_it
        CHECK ((status IN ('sold', 'removed')) = (left_at IS NOT NULL))
) WITH (fillfactor = 85);
CREATE INDEX ON bottles USING hash (uri);
CREATE INDEX ON bottles (serial, gtin);
CREATE INDEX ON bottles (gtin);
CREATE INDEX ON bottles (right(encode(epc, 'hex'), 5));
CREATE INDEX ON bottles (id) WHERE left_at IS NULL;
CREATE INDEX ON bottles (wine_id);
CREATE INDEX ON bottles (wine_id, id) WHERE left_at IS NULL;
CREATE INDEX ON bottles (zone_id, id);
CREATE INDEX ON bottles (status, id) WHERE status <> 'present';

-- From each time a bottle left the stock to its return.
CREATE TABLE absences (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    from_at timestamptz,
    to_at timestamptz NOT NULL,
    PRIMARY KEY (bottle_id, from_at)
);

CREATE TABLE lots (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL CONSTRAINT lot_names_are_unique UNIQUE,
    from_at timestamptz NOT NULL,
    to_at timestamptz NOT NULL,
    CONSTRAINT a_lot_ends_after_it_starts CHECK (from_at < to_at)
);

CREATE TABLE lot_bottles (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    lot_id bigint REFERENCES lots ON DELETE CASCADE,
    PRIMARY KEY (bottle_id, lot_id)
);
CREATE INDEX ON lot_bottles (lot_id, bottle_id);

-- Whatever has a series of its own: a tag, a zone's thermometer, or an imported file.
CREATE TABLE sensors (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    epc bytea CONSTRAINT one_sensor_for_each_tag UNIQUE,
    -- What anything but a tag is called.
    name text,
    -- Set for a thermometer, whose name means something only within its zone.
    home_zone_id bigint REFERENCES zones,
    -- The bottle whose own temperature it measures, between `fitted_at` and `retired_at`.
    bottle_id bigint REFERENCES bottles ON DELETE SET NULL,
    fitted_at timestamptz,
    retired_at timestamptz,
    -- An earlier export of the same logger. Both are one witness.
    same_as bigint REFERENCES sensors,
    -- An import that was undone keeps its samples, but speaks for nothing.
    is_withdrawn boolean NOT NULL DEFAULT false,
    is_logger boolean NOT NULL DEFAULT false,
    -- The chip first seen under this EPC.
    tid bytea,
    chip text,
    conditions text[] NOT NULL DEFAULT '{}',
    -- Another chip seen under this EPC.
    clone_tid bytea,
    clone_seen_at timestamptz,
    CONSTRAINT a_sensor_has_a_tag_or_a_name CHECK (epc IS NOT NULL OR name IS NOT NULL)
);
CREATE UNIQUE INDEX one_thermometer_for_each_name ON sensors (home_zone_id, name)
    WHERE home_zone_id IS NOT NULL;
CREATE INDEX ON sensors (bottle_id);
CREATE INDEX ON sensors (same_as) WHERE same_as IS NOT NULL;
CREATE INDEX ON sensors (id) WHERE clone_tid IS NOT NULL OR conditions <> '{}';

-- Writers remember which sensor an EPC names. This tells them to forget.
CREATE FUNCTION note_released_tags() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO settings (name, value) VALUES ('tags', gen_random_uuid())
    ON CONFLICT (name) DO UPDATE SET value = excluded.value;
    RETURN NULL;
END $$;
CREATE TRIGGER tags_are_released AFTER DELETE OR UPDATE OF epc ON sensors EXECUTE FUNCTION note_released_tags();

CREATE TABLE lot_sensors (
    lot_id bigint REFERENCES lots ON DELETE CASCADE,
    sensor_id bigint REFERENCES sensors,
    PRIMARY KEY (lot_id, sensor_id)
);
CREATE INDEX ON lot_sensors (sensor_id);

-- A tag may be moved from one zone to another, and its past stays with the old zone.
CREATE TABLE zone_sensors (
    zone_id bigint REFERENCES zones,
    sensor_id bigint REFERENCES sensors,
    from_at timestamptz,
    to_at timestamptz NOT NULL,
    PRIMARY KEY (zone_id, sensor_id, from_at)
);
CREATE INDEX ON zone_sensors (sensor_id);

-- Each sensor's newest samples, until there are enough to pack. Rows are rewritten all the time, so
-- nothing that changes is indexed, pages keep room for the next version, and there is no foreign key,
-- whose trigger would add an eighth to each rewrite. Whoever makes a row locks its sensor instead.
CREATE TABLE series (
    sensor_id bigint PRIMARY KEY,
    last_at timestamptz,
    last_value smallint,
    -- How far back each late write reached, which tells what checkpoints still hold.
    edits jsonb,
    -- Eight bytes a sample, big-endian: 48 bits of Unix time, then 16 of temperature. The newest is first,
    -- beside the other columns that change, so that Postgres need not log the rest again.
    tail bytea NOT NULL DEFAULT ''
) WITH (fillfactor = 50);

-- Packed samples, all older than the tail. One sensor's blocks never overlap.
CREATE TABLE blocks (
    sensor_id bigint,
    first_at timestamptz,
    last_at timestamptz NOT NULL,
    -- Starts with its format version.
    data bytea NOT NULL,
    PRIMARY KEY (sensor_id, first_at)
) WITH (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.02);

-- How much of each logger's memory is stored. It commits together with the samples.
CREATE TABLE log_positions (
    tid bytea PRIMARY KEY,
    armed_at timestamptz NOT NULL,
    clock_offset bigint NOT NULL,
    next bigint NOT NULL
);

CREATE TABLE antennas (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    reader text NOT NULL,
    port integer NOT NULL,
    zone_id bigint REFERENCES zones,
    -- Its latest unbroken run of polls, and of polls in which it heard any tag.
    working_since timestamptz,
    working_at timestamptz,
    hearing_since timestamptz,
    hearing_at timestamptz,
    UNIQUE (reader, port)
) WITH (fillfactor = 50);

CREATE TABLE stays (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    from_at timestamptz,
    -- Derived from the columns below and the next stay.
    to_at timestamptz NOT NULL,
    zone_id bigint NOT NULL REFERENCES zones,
    last_seen timestamptz NOT NULL,
    -- How long it outlasts its last sighting: zero in a watched zone, and null for ever.
    grace bigint,
    closed_at timestamptz,
    antenna_id bigint REFERENCES antennas,
    marks timestamptz[] NOT NULL,
    -- The start and end of each silence, in turn.
    silences timestamptz[] NOT NULL,
    is_interrupted boolean NOT NULL,
    -- Whether it is the bottle's latest stay, and not closed.
    is_open boolean NOT NULL,
    PRIMARY KEY (bottle_id, from_at),
    CONSTRAINT a_stay_does_not_end_before_it_starts CHECK (from_at <= to_at)
) WITH (fillfactor = 85);
CREATE INDEX ON stays (zone_id);
CREATE INDEX ON stays (antenna_id, zone_id) WHERE is_open;

-- Where staff have said that a bottle was not, so that the same sightings sent again do not put it back.
CREATE TABLE overruled_stays (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    zone_id bigint REFERENCES zones,
    from_at timestamptz,
    to_at timestamptz,
    PRIMARY KEY (bottle_id, zone_id, from_at, to_at)
);

-- What each till's reader hears. It is of no use after a crash, so it is not logged.
CREATE UNLOGGED TABLE till_tags (
    zone_id bigint REFERENCES zones,
    reader text,
    epcs bytea[] NOT NULL,
    heard_at timestamptz NOT NULL,
    valid_until timestamptz NOT NULL,
    PRIMARY KEY (zone_id, reader)
);

-- Mistakes are mended beside the samples, never in them.
CREATE TABLE corrections (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL CONSTRAINT kind_is_known CHECK (kind IN ('void', 'offset', 'vouch')),
    sensor_id bigint REFERENCES sensors,
    zone_id bigint REFERENCES zones,
    from_at timestamptz NOT NULL,
    to_at timestamptz NOT NULL,
    add smallint,
    reason text NOT NULL,
    made_by text NOT NULL,
    made_at timestamptz NOT NULL DEFAULT now(),
    withdrawn_by text,
    withdrawn_at timestamptz,
    withdrawal_reason text,
    CONSTRAINT a_correction_ends_after_it_starts CHECK (from_at < to_at),
    CONSTRAINT all_but_a_vouch_name_a_sensor CHECK ((kind = 'vouch') = (sensor_id IS NULL)),
    CONSTRAINT only_an_offset_adds CHECK ((kind = 'offset') = (add IS NOT NULL))
);
CREATE INDEX ON corrections (sensor_id);

-- The part of a vouch that applies to each bottle.
CREATE TABLE vouched_bottles (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    correction_id bigint REFERENCES corrections,
    from_at timestamptz,
    to_at timestamptz NOT NULL,
    PRIMARY KEY (bottle_id, correction_id, from_at)
);
CREATE INDEX ON vouched_bottles (correction_id);

-- Each sensor's newest sample as corrected, unless it is void.
CREATE VIEW latest_samples AS
SELECT s.id AS sensor_id, h.last_at AS at, (h.last_value + coalesce((
        SELECT add FROM corrections
        WHERE sensor_id = coalesce(s.same_as, s.id) AND kind = 'offset' AND withdrawn_at IS NULL
            AND from_at <= h.last_at AND h.last_at < to_at
        ORDER BY id DESC LIMIT 1
    ), 0))::smallint AS value
FROM sensors s JOIN series h ON h.sensor_id = s.id
WHERE NOT s.is_withdrawn AND h.last_at IS NOT NULL AND NOT EXISTS (
    SELECT FROM corrections
    WHERE sensor_id = coalesce(s.same_as, s.id) AND kind = 'void' AND withdrawn_at IS NULL
        AND from_at <= h.last_at AND h.last_at < to_at
);

-- Each zone's temperature: the warmest of its sensors that spoke in the last hour, else the newest.
CREATE VIEW zone_temperatures AS
SELECT DISTINCT ON (zs.zone_id) zs.zone_id, l.at, l.value
FROM zone_sensors zs, LATERAL (SELECT * FROM latest_samples WHERE sensor_id = zs.sensor_id LIMIT 1) l
WHERE zs.from_at <= l.at AND l.at < zs.to_at
ORDER BY zs.zone_id, least(l.at, now() - interval '1 hour') DESC, l.value DESC;

-- The next four tables hold nothing that cannot be worked out again from those above.

CREATE TABLE checkpoints (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    -- Nothing at or after this moment bears on it.
    horizon timestamptz,
    -- Starts with its format version.
    data bytea NOT NULL,
    PRIMARY KEY (bottle_id, horizon)
);

-- The verdicts that lists and counts show.
CREATE TABLE verdicts (
    bottle_id bigint PRIMARY KEY REFERENCES bottles ON DELETE CASCADE,
    -- Null until it is first judged.
    changed_at timestamptz,
    -- When it must be judged again, if only because of silence.
    due_at timestamptz NOT NULL DEFAULT now(),
    -- Whether harmless new samples cannot change it.
    is_settled boolean NOT NULL DEFAULT false,
    verdict text NOT NULL DEFAULT 'unknown'
        CONSTRAINT verdict_is_known CHECK (verdict IN ('ok', 'unknown', 'watch', 'exposed'))
) WITH (autovacuum_vacuum_scale_factor = 0.05);
CREATE INDEX ON verdicts (due_at);
CREATE INDEX ON verdicts (verdict, bottle_id);
CREATE INDEX ON verdicts (bottle_id) WHERE NOT is_settled;

-- An `ok` that is over a minute overdue, as after downtime, is not shown as one.
CREATE VIEW listed_verdicts AS
SELECT *, CASE WHEN cached = 'ok' AND is_overdue THEN 'unknown' ELSE cached END AS verdict
FROM (SELECT bottle_id, verdict AS cached, due_at < now() - interval '1 minute' AS is_overdue FROM verdicts) v;

CREATE VIEW live_census AS
SELECT zone_id, status, wine_id IS NOT NULL AS has_wine, verdict, count(*) AS bottles
FROM bottles JOIN listed_verdicts ON bottle_id = id GROUP BY 1, 2, 3, 4;

-- Empty for a small cellar.
CREATE UNLOGGED TABLE saved_census AS SELECT *, now() AS taken_at FROM live_census WITH NO DATA;

CREATE VIEW census AS
WITH fresh AS (SELECT * FROM saved_census WHERE taken_at > now() - interval '45 seconds')
TABLE fresh UNION ALL SELECT *, now() FROM live_census WHERE NOT EXISTS (TABLE fresh);

-- Writers note here what they changed, and the judge works out whose verdicts that touches.
CREATE TABLE changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    scope text NOT NULL
        CONSTRAINT scope_is_known CHECK (scope IN ('bottles', 'sensors', 'zones', 'lots', 'wines', 'all')),
    ids bigint[] NOT NULL,
    since timestamptz NOT NULL,
    is_calm boolean NOT NULL
);
-- A row lives for seconds, so compressing it would cost more than it saves.
ALTER TABLE changes ALTER ids SET STORAGE EXTERNAL;

CREATE TABLE api_keys (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    role text NOT NULL CONSTRAINT role_is_known CHECK (role IN ('admin', 'staff', 'checkout', 'ingest')),
    -- SHA-256. A key is 256 random bits, so a slow hash would add nothing.
    hash bytea NOT NULL UNIQUE,
    created_at timestamptz NOT NULL DEFAULT now(),
    revoked_at timestamptz
);
CREATE UNIQUE INDEX key_names_are_unique ON api_keys (name) WHERE revoked_at IS NULL;

-- Every change that a person made.
CREATE TABLE audit (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now(),
    actor text NOT NULL,
    action text NOT NULL,
    detail jsonb NOT NULL
);
