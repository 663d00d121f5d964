-- Makes it cheaper to store a sighting of a bottle that has not moved, and to make or delete many bottles.

-- The end of a bottle's log of sightings is kept in the row of its present stay, so that a sighting which
-- lengthens the stay rewrites one row. Unlike the rest of that row, it cannot be worked out again.
ALTER TABLE stays
    -- The entries that are in none of the bottle's blocks, in the format of a block. While it is set,
    -- `bottles.last_seen` may be behind, and this row's `last_seen` takes its place.
    ADD log_tail bytea,
    -- When the first of those entries starts.
    ADD log_tail_from timestamptz;

ALTER TABLE sightings RENAME TO sighting_blocks;

-- Each bottle's whole log, in parts that are in no particular order.
CREATE VIEW sightings AS
SELECT bottle_id, first_at, last_at, data FROM sighting_blocks
UNION ALL
SELECT bottle_id, log_tail_from, last_seen, log_tail FROM stays WHERE log_tail IS NOT NULL;

-- A foreign key runs a statement for each row that is inserted, and for each row of `bottles` that is
-- deleted. These two functions keep the same promises with one statement for all the rows. They serve
-- the tables whose rows belong to one bottle for good, and are deleted with it.
CREATE FUNCTION require_bottles() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
    ids bigint[] := ARRAY(SELECT DISTINCT bottle_id FROM inserted);
    locked bigint;
BEGIN
    -- The lock keeps them from being deleted until this transaction ends.
    PERFORM FROM bottles WHERE id = ANY(ids) FOR KEY SHARE;
    GET DIAGNOSTICS locked = ROW_COUNT;
    IF locked < cardinality(ids) THEN
        RAISE foreign_key_violation USING MESSAGE = format('a row of %s names a bottle that does not exist', TG_TABLE_NAME);
    END IF;
    RETURN NULL;
END $$;

-- Finds the tables by their triggers, so a new table needs only a `bottle_exists` of its own.
CREATE FUNCTION delete_rows_of_bottles() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    ids bigint[] := ARRAY(SELECT id FROM deleted);
    owned regclass;
BEGIN
    FOR owned IN SELECT tgrelid FROM pg_trigger WHERE tgfoid = 'require_bottles'::regproc ORDER BY 1 LOOP
        EXECUTE format('DELETE FROM %s WHERE bottle_id IN (SELECT unnest($1))', owned) USING ids;
    END LOOP;
    RETURN NULL;
END $$;

CREATE TRIGGER rows_go_with_their_bottles AFTER DELETE ON bottles
REFERENCING OLD TABLE AS deleted EXECUTE FUNCTION delete_rows_of_bottles();

ALTER TABLE sighting_blocks RENAME CONSTRAINT sightings_bottle_id_fkey TO sighting_blocks_bottle_id_fkey;
DO $$
DECLARE
    owned text;
BEGIN
    FOREACH owned IN ARRAY ARRAY[
        'absences', 'alert_bottles', 'amended_bottles', 'bottle_troubles', 'checkpoints', 'erased_stays', 'import_bottles',
        'lot_bottles', 'overruled_stays', 'sighting_blocks', 'stays', 'verdicts', 'visits', 'vouched_bottles'
    ] LOOP
        EXECUTE format('ALTER TABLE %I DROP CONSTRAINT %I', owned, owned || '_bottle_id_fkey');
        EXECUTE format(
            'CREATE TRIGGER bottle_exists AFTER INSERT ON %I REFERENCING NEW TABLE AS inserted EXECUTE FUNCTION require_bottles()',
            owned
        );
    END LOOP;
END $$;

-- These refuse a deletion as before, but with one statement for each row instead of two.
ALTER TABLE sold_bottles DROP CONSTRAINT sold_bottles_bottle_id_fkey, ADD FOREIGN KEY (bottle_id) REFERENCES bottles ON DELETE RESTRICT;
ALTER TABLE sensors DROP CONSTRAINT sensors_same_as_fkey, ADD FOREIGN KEY (same_as) REFERENCES sensors ON DELETE RESTRICT;
ALTER TABLE lot_sensors DROP CONSTRAINT lot_sensors_sensor_id_fkey, ADD FOREIGN KEY (sensor_id) REFERENCES sensors ON DELETE RESTRICT;
ALTER TABLE zone_sensors DROP CONSTRAINT zone_sensors_sensor_id_fkey, ADD FOREIGN KEY (sensor_id) REFERENCES sensors ON DELETE RESTRICT;
ALTER TABLE corrections DROP CONSTRAINT corrections_sensor_id_fkey, ADD FOREIGN KEY (sensor_id) REFERENCES sensors ON DELETE RESTRICT;
ALTER TABLE import_sensors DROP CONSTRAINT import_sensors_sensor_id_fkey, ADD FOREIGN KEY (sensor_id) REFERENCES sensors ON DELETE RESTRICT;
ALTER TABLE amendments DROP CONSTRAINT amendments_added_fkey, ADD FOREIGN KEY (added) REFERENCES sensors ON DELETE RESTRICT;

-- Without it, deleting a sensor reads every amendment.
CREATE INDEX amendments_by_added_stopper ON amendments (added) WHERE added IS NOT NULL;
