-- Sightings and staff's statements are kept as they came, and stays are worked out from them.

-- A bottle that is set aside has no tag, and is in no list. All else about it is kept.
ALTER TABLE bottles ALTER epc DROP NOT NULL;
CREATE INDEX ON bottles (id) WHERE epc IS NULL;

ALTER TABLE sensors
    -- The bottle that this tag was taken for before it was named as a sensor or fitted to another.
    ADD set_aside_bottle_id bigint REFERENCES bottles ON DELETE SET NULL,
    -- For a thermometer that reports only on change.
    ADD max_interval bigint;
CREATE INDEX ON sensors (set_aside_bottle_id) WHERE set_aside_bottle_id IS NOT NULL;

-- When a tag was listed as the zone's sensor. What a logger remembers from before is not the zone's.
-- For tags that are listed already, all that is known is that it was after the database was made.
ALTER TABLE zone_sensors ADD listed_at timestamptz;
UPDATE zone_sensors SET listed_at = (SELECT date_trunc('second', min(installed_on)) FROM _sqlx_migrations)
FROM sensors s WHERE s.id = sensor_id AND s.epc IS NOT NULL;

-- The end of the run of polls before its latest. From then until `working_since` it heard nothing.
ALTER TABLE antennas ADD down_since timestamptz;

-- The latest that staff gave when they saved it.
ALTER TABLE lots ADD reason text;

ALTER TABLE imports ADD undo_reason text;
CREATE INDEX ON import_sensors (sensor_id);

ALTER TABLE corrections
    DROP CONSTRAINT kind_is_known,
    ADD CONSTRAINT kind_is_known CHECK (kind IN ('void', 'offset', 'vouch', 'retire')),
    -- The retirement that gave this void or offset its end. Withdrawing that one opens it again.
    ADD ended_by bigint REFERENCES corrections;
CREATE INDEX ON corrections (zone_id) WHERE zone_id IS NOT NULL;
-- Which bottles a vouch for a zone covers now follows from their stays.
DELETE FROM vouched_bottles USING corrections c WHERE c.id = correction_id AND c.zone_id IS NOT NULL;

-- The time of a sensor's oldest sample. The oldest of a tail is its last eight bytes.
CREATE FUNCTION first_sample_at(sensor bigint) RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT coalesce(
        (SELECT min(first_at) FROM blocks WHERE sensor_id = sensor),
        (SELECT to_timestamp(('x' || encode(substr(tail, length(tail) - 7, 6), 'hex'))::bit(48)::bigint)
         FROM series WHERE sensor_id = sensor AND tail <> '')
    )
$$;

-- Each bottle's log of sightings, in numbered blocks. Only the last one is rewritten often.
CREATE TABLE sightings (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    number integer,
    first_at timestamptz NOT NULL,
    last_at timestamptz NOT NULL,
    -- Starts with its format version.
    data bytea NOT NULL,
    PRIMARY KEY (bottle_id, number)
) WITH (fillfactor = 70);

-- What people have changed in bottles' pasts. A withdrawn one is kept.
CREATE TABLE amendments (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL CONSTRAINT amendment_kind_is_known CHECK (kind IN ('stay', 'stopper', 'clone', 'lot')),
    -- The stated time, the lot's former span, or else the moment of the change.
    from_at timestamptz NOT NULL,
    to_at timestamptz NOT NULL,
    zone_id bigint REFERENCES zones,
    -- Set if it states where the bottle was: the zones in which it was then taken to have been.
    overruled bigint[],
    lot_id bigint REFERENCES lots,
    -- The sensors that it took from the bottle, and the stopper that it gave it.
    removed bigint[] NOT NULL DEFAULT '{}',
    added bigint REFERENCES sensors,
    -- The other chip of a suspected clone.
    tid bytea,
    -- The wine that a loose stopper was taken for. It may since have been deleted.
    wine_id bigint,
    reason text,
    made_by text NOT NULL,
    made_at timestamptz NOT NULL,
    -- Made by a release that erased the sightings which it replaced, so they cannot be put back.
    is_final boolean NOT NULL DEFAULT false,
    withdrawn_by text,
    withdrawn_at timestamptz,
    withdrawal_reason text
);
CREATE INDEX ON amendments (added) WHERE withdrawn_at IS NOT NULL;

CREATE TABLE amended_bottles (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    amendment_id bigint REFERENCES amendments,
    PRIMARY KEY (bottle_id, amendment_id)
);
CREATE INDEX ON amended_bottles (amendment_id);

-- The first release kept only stays. The program turns these rows into sightings, and deletes them.
CREATE TABLE unconverted_stays AS TABLE stays;
CREATE INDEX ON unconverted_stays (bottle_id);
CREATE TABLE unconverted_bottles AS SELECT id AS bottle_id FROM bottles WHERE first_seen IS NOT NULL;
ALTER TABLE unconverted_bottles ADD PRIMARY KEY (bottle_id);

-- From here on, `stays` and `visits` hold nothing that cannot be worked out from the tables above.
-- `silences` holds the start and end of the longest waits between a stay's sightings, in turn.
ALTER TABLE stays
    DROP marks,
    DROP closed_at,
    -- When the next stay begins. Until then, this zone's samples may count for the bottle.
    ADD next_at timestamptz NOT NULL DEFAULT '9998-12-31 23:59:59Z';

UPDATE stays s SET next_at = n.next_at
FROM (
    SELECT bottle_id, from_at, coalesce(lead(from_at) OVER (PARTITION BY bottle_id ORDER BY from_at), left_at) AS next_at
    FROM stays JOIN bottles ON id = bottle_id
) n WHERE (s.bottle_id, s.from_at) = (n.bottle_id, n.from_at) AND n.next_at IS NOT NULL;

-- Times in which a zone bears on a bottle that has no stay there.
CREATE TABLE visits (
    bottle_id bigint NOT NULL REFERENCES bottles ON DELETE CASCADE,
    zone_id bigint NOT NULL REFERENCES zones,
    from_at timestamptz NOT NULL,
    to_at timestamptz NOT NULL,
    kind text NOT NULL CONSTRAINT visit_kind_is_known CHECK (kind IN ('heard', 'counted', 'unwatched', 'overruled')),
    amendment_id bigint REFERENCES amendments,
    CONSTRAINT only_an_amendment_overrules CHECK ((kind = 'overruled') = (amendment_id IS NOT NULL))
);
CREATE INDEX ON visits (bottle_id);
CREATE INDEX ON visits (zone_id, to_at);

-- Changes that were made under the first release are known only from the audit trail.
CREATE TEMPORARY TABLE past_changes ON COMMIT DROP AS
WITH entries AS (
    SELECT id, action, detail, actor, date_trunc('second', at) AS at, CASE WHEN detail ? 'bottle'
        THEN (SELECT s FROM sensors s WHERE epc = decode(detail->>'bottle', 'hex')) END AS tag
    FROM audit WHERE action IN ('stay.correct', 'bottle.restopper', 'bottle.clear_clone', 'lot.put')
)
SELECT id AS audit_id, 'stay' AS kind, (detail#>>'{stay,from}')::timestamptz AS from_at,
    coalesce((detail#>>'{stay,to}')::timestamptz, at) AS to_at,
    (SELECT id FROM zones WHERE name = detail#>>'{stay,zone}') AS zone_id, NULL::bigint AS lot_id,
    '{}'::bigint[] AS removed, NULL::bigint AS added, detail#>>'{stay,reason}' AS reason, actor, at,
    ARRAY[(tag).bottle_id] AS bottles
FROM entries WHERE action = 'stay.correct'
UNION ALL
SELECT id, 'stopper', at, at, NULL, NULL, ARRAY(SELECT id FROM sensors WHERE epc = decode(detail->>'was', 'hex')),
    (tag).id, detail->>'reason', actor, at, ARRAY[(tag).bottle_id]
FROM entries WHERE action = 'bottle.restopper'
UNION ALL
SELECT id, 'clone', at, at, NULL, NULL, '{}', NULL, detail->>'reason', actor, at, ARRAY[(tag).bottle_id]
FROM entries WHERE action = 'bottle.clear_clone'
UNION ALL
SELECT e.id, 'lot', coalesce((detail#>>'{was,from}')::timestamptz, 'epoch'),
    coalesce((detail#>>'{was,to}')::timestamptz, '9998-12-31 23:59:59Z'), NULL, l.id, ARRAY(
        SELECT id FROM sensors
        WHERE epc IN (SELECT decode(code, 'hex') FROM jsonb_array_elements_text(detail#>'{was,sensors}') AS code)
        UNION
        SELECT sensor_id FROM lot_sensors JOIN import_sensors USING (sensor_id) JOIN imports i ON i.id = import_id
        WHERE lot_id = l.id AND date_trunc('second', i.made_at) <= e.at
    ), NULL, NULL, actor, at, ARRAY(
        SELECT bottle_id FROM sensors
        WHERE epc IN (SELECT decode(code, 'hex') FROM jsonb_array_elements_text(detail#>'{was,bottles}') AS code)
    )
FROM entries e JOIN lots l ON l.name = detail#>>'{lot,name}'
WHERE action = 'lot.put' AND jsonb_typeof(detail->'was') = 'object';

DELETE FROM past_changes WHERE kind = 'lot' AND removed = '{}';
INSERT INTO amendments (id, kind, from_at, to_at, zone_id, lot_id, removed, added, reason, made_by, made_at, is_final)
OVERRIDING SYSTEM VALUE
SELECT audit_id, kind, from_at, to_at, zone_id, lot_id, removed, added, reason, actor, at, kind IN ('stay', 'clone')
FROM past_changes;
INSERT INTO amended_bottles
SELECT DISTINCT bottle_id, audit_id FROM past_changes, unnest(bottles) AS bottle_id WHERE bottle_id IS NOT NULL;
-- The stays that the first release erased for one of these changes, so that buyers can still be told
-- what their zones measured.
CREATE TABLE erased_stays (
    bottle_id bigint NOT NULL REFERENCES bottles ON DELETE CASCADE,
    amendment_id bigint NOT NULL REFERENCES amendments,
    zone_id bigint NOT NULL REFERENCES zones,
    from_at timestamptz NOT NULL,
    to_at timestamptz NOT NULL
);
CREATE INDEX ON erased_stays (bottle_id);
INSERT INTO erased_stays
SELECT * FROM (
    SELECT c.bottles[1] AS bottle_id, c.audit_id, z.id,
        greatest((stay->>'from')::timestamptz, CASE WHEN c.kind = 'stay' THEN c.from_at END) AS from_at,
        least((stay->>'to')::timestamptz, c.to_at) AS to_at
    FROM past_changes c JOIN audit a ON a.id = c.audit_id,
        jsonb_array_elements(CASE WHEN jsonb_typeof(a.detail->'was') = 'array' THEN a.detail->'was' END) AS stay
        JOIN zones z ON z.name = stay->>'zone'
    WHERE z.id IS DISTINCT FROM c.zone_id
) erased WHERE bottle_id IS NOT NULL AND from_at < to_at;

SELECT setval(pg_get_serial_sequence('amendments', 'id'), max(id)) FROM amendments HAVING count(*) > 0;

-- The rules have changed, so no cached `ok` is listed as one until the bottle has been judged again.
UPDATE verdicts SET due_at = now() - interval '1 hour', is_settled = false;
DELETE FROM checkpoints;
DELETE FROM saved_census;
