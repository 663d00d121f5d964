-- Alerts, what they were raised for, and the messages about them that are still to be sent.

CREATE TABLE alerts (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    -- The name of a zone, reader or sensor.
    subject text,
    -- Whether it holds for as long as its rows in `bottle_troubles` do.
    follows_bottles boolean NOT NULL,
    message text NOT NULL DEFAULT '',
    -- The highest so far. A rise is news.
    gravity bigint NOT NULL DEFAULT 0,
    -- A zone's temperature furthest out of its range.
    peak smallint,
    bottles bigint NOT NULL DEFAULT 0,
    opened_at timestamptz NOT NULL DEFAULT now(),
    acknowledged_at timestamptz,
    acknowledged_by text,
    -- Since when its cause has been gone.
    calm_since timestamptz,
    cleared_at timestamptz,
    state text NOT NULL GENERATED ALWAYS AS (
        CASE WHEN cleared_at IS NOT NULL THEN 'cleared' WHEN acknowledged_at IS NOT NULL THEN 'acknowledged' ELSE 'open' END
    ) STORED,
    -- When the next message about it is to go into the outbox, and when the last one did.
    tell_at timestamptz DEFAULT now(),
    told_at timestamptz
);
CREATE INDEX ON alerts (id) WHERE cleared_at IS NULL;
CREATE INDEX ON alerts (tell_at) WHERE tell_at IS NOT NULL;
CREATE UNIQUE INDEX one_alert_for_each_fault ON alerts (kind, subject)
    WHERE cleared_at IS NULL AND NOT follows_bottles;

-- Every bottle that an alert has concerned.
CREATE TABLE alert_bottles (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    alert_id bigint REFERENCES alerts,
    PRIMARY KEY (bottle_id, alert_id)
);
CREATE INDEX ON alert_bottles (alert_id, bottle_id);

-- What has been reported of each bottle, so that it is reported once.
CREATE TABLE bottle_troubles (
    bottle_id bigint REFERENCES bottles ON DELETE CASCADE,
    kind text,
    -- A logger's condition or a sold bottle's new verdict, else empty.
    detail text,
    alert_id bigint NOT NULL REFERENCES alerts,
    -- Kept a while after it ends, so that a bottle which comes and goes is not reported each time.
    gone_at timestamptz,
    PRIMARY KEY (bottle_id, kind, detail)
);
CREATE INDEX ON bottle_troubles (alert_id);
CREATE INDEX ON bottle_troubles (gone_at) WHERE gone_at IS NOT NULL;

-- Since when each fault has been seen without a break.
CREATE TABLE faults (
    kind text,
    subject text,
    since timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (kind, subject)
);

-- Where two verdicts differ, one is not `ok`. These find such sales without reading all the others.
CREATE INDEX ON sold_bottles (bottle_id) WHERE returned_at IS NULL AND verdict <> 'ok';
CREATE INDEX ON verdicts (bottle_id) WHERE due_at > '9000-01-01Z' AND verdict <> 'ok';

-- One row for each message and destination, until it is delivered or given up.
CREATE TABLE outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    alert_id bigint NOT NULL REFERENCES alerts,
    -- A hash, since a webhook's address is often a secret.
    destination bytea NOT NULL,
    -- The same for every try, so that the receiver can drop a repeat.
    message_id text NOT NULL DEFAULT gen_random_uuid(),
    format smallint NOT NULL,
    notice jsonb NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    tries integer NOT NULL DEFAULT 0,
    due_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON outbox (destination, id);
