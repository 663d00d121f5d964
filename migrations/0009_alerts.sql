-- What alerts need in order to report `unknown` bottles and voided sensors, and to say how long is left.

ALTER TABLE verdicts
    -- Whether it has ever been anything but `unknown`.
    ADD was_known boolean NOT NULL DEFAULT false,
    -- From when an `unknown` bottle is to be reported. Null if it is not to be.
    ADD alert_unknown_at timestamptz,
    -- The rest is null or empty until the bottle is next judged.
    ADD policy text,
    -- The time used of each of the policy's rules, in their order. Zeros at the end are left out, so
    -- the row of a bottle that was kept well stays small.
    ADD certain_seconds bigint[] NOT NULL DEFAULT '{}',
    ADD possible_seconds bigint[] NOT NULL DEFAULT '{}',
    -- Certain time is counted up to the bottle's last sample, and possible time until it was judged.
    ADD last_sample_at timestamptz,
    ADD judged_at timestamptz;
CREATE INDEX ON verdicts (alert_unknown_at) WHERE alert_unknown_at IS NOT NULL;

ALTER TABLE alerts
    -- The message without its forecast, which takes its place once the cause is gone.
    ADD calm_message text,
    -- The bottle whose stopper raised a zone's alert, where no thermometer did.
    ADD raised_by bigint REFERENCES bottles ON DELETE SET NULL;
CREATE INDEX ON alerts (raised_by) WHERE raised_by IS NOT NULL;
CREATE INDEX ON alerts (cleared_at) WHERE kind = 'temperature';

-- The sensor's newest sample when the correction was made. Any later one has been sent since, whatever
-- the sensor's clock says. Where it is null, `made_at` stands in.
ALTER TABLE corrections ADD newest_sample_at timestamptz;
