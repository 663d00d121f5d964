-- Which instance polls which reader.

-- One row for each run of the service. While it checks in, it keeps every reader that it holds.
CREATE TABLE instances (
    id bigint PRIMARY KEY,
    -- Names its data directory, and so is the same after a restart.
    home text NOT NULL,
    name text NOT NULL,
    -- Those in its configuration, but for serial readers that are not on its machine.
    readers text[] NOT NULL,
    expires_at timestamptz NOT NULL
) WITH (fillfactor = 50);

CREATE TABLE readers (
    name text PRIMARY KEY,
    holder bigint NOT NULL REFERENCES instances,
    -- Its holder cannot reach it, so another instance may try.
    is_offered boolean NOT NULL DEFAULT false,
    -- What its holder last said about it.
    report jsonb,
    last_read timestamptz
) WITH (fillfactor = 50);
