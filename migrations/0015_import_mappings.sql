-- What people have said of a file's columns, to be used for the next file with the same headings.
CREATE TABLE import_mappings (
    -- A hash of the headings and the kind of file.
    headings text PRIMARY KEY,
    -- A value of the parameter `columns`.
    columns text NOT NULL,
    -- Whether each series is included, by its name.
    series jsonb NOT NULL,
    saved_at timestamptz NOT NULL DEFAULT now()
);
