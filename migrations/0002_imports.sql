-- Files that were imported, with enough about each to undo it.

CREATE TABLE imports (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL
        CONSTRAINT import_kind_is_known CHECK (kind IN ('temperatures', 'wines', 'bottles')),
    -- What the temperatures are of, such as `lot "spring"`.
    target text,
    -- SHA-256 of what was read, so that the same data is known again however it is saved.
    digest bytea NOT NULL,
    -- What the import answered.
    report jsonb NOT NULL,
    made_by text NOT NULL,
    made_at timestamptz NOT NULL DEFAULT now(),
    undone_by text,
    undone_at timestamptz
);
CREATE INDEX ON imports (digest);

CREATE TABLE import_sensors (
    import_id bigint REFERENCES imports,
    sensor_id bigint REFERENCES sensors,
    PRIMARY KEY (import_id, sensor_id)
);

-- The wines that an import made or added to, as `formats::inventory::WineFacts`.
CREATE TABLE import_wines (
    import_id bigint REFERENCES imports,
    wine_id bigint REFERENCES wines ON DELETE CASCADE,
    -- Null for a wine that it made.
    was jsonb,
    became jsonb NOT NULL,
    PRIMARY KEY (import_id, wine_id)
);
CREATE INDEX ON import_wines (wine_id);

-- The bottles that an import made or gave a wine. The wines may since have been deleted.
CREATE TABLE import_bottles (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    import_id bigint REFERENCES imports,
    is_new boolean NOT NULL,
    was bigint,
    became bigint,
    PRIMARY KEY (bottle_id, import_id)
);
CREATE INDEX ON import_bottles (import_id);

-- How many bottles a list gave for each wine. The newest list that names a wine speaks for it.
CREATE TABLE listed_stock (
    wine_id bigint REFERENCES wines ON DELETE CASCADE,
    import_id bigint REFERENCES imports,
    -- As the list spelled it, and empty if it gave none. It need not be a zone.
    location text,
    bottles bigint NOT NULL,
    PRIMARY KEY (wine_id, import_id, location)
);
CREATE INDEX ON listed_stock (import_id);
