-- Why messages about alerts have not arrived, so that staff can be told.
ALTER TABLE outbox
    -- Both are set once a try has failed. The name is the one that logs use, which holds no secret.
    ADD destination_name text,
    ADD failure text,
    -- Its destination has asked to be sent nothing before this.
    ADD paused_until timestamptz,
    -- It was refused for good, or grew too old. It is kept for a while, only to be shown.
    ADD given_up_at timestamptz;
