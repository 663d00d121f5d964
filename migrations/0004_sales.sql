-- Sales, and what was known of each bottle when it was sold.

CREATE TABLE sales (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    sold_at timestamptz NOT NULL DEFAULT now(),
    sold_by text NOT NULL,
    override_reason text,
    idempotency_key text NOT NULL,
    -- SHA-256 of what was asked for, which tells a retry from a key used twice.
    request_hash bytea NOT NULL,
    -- What its certificates' addresses start with.
    public_url text NOT NULL,
    -- Each till may count its own keys.
    CONSTRAINT one_sale_for_each_key UNIQUE (sold_by, idempotency_key)
);

CREATE TABLE sold_bottles (
    bottle_id bigint REFERENCES bottles,
    sale_id bigint REFERENCES sales,
    -- Its place in the basket.
    place integer NOT NULL,
    -- The secret part of its certificate's address.
    token text NOT NULL UNIQUE,
    -- From here to `evidence`, nothing is ever changed.
    epc bytea NOT NULL,
    wine jsonb,
    verdict text NOT NULL CONSTRAINT verdict_is_known CHECK (verdict IN ('ok', 'unknown', 'watch', 'exposed')),
    decision text NOT NULL CONSTRAINT decision_is_known CHECK (decision IN ('sell', 'review', 'hold')),
    message text NOT NULL,
    -- Its member `format` is its version.
    evidence jsonb NOT NULL,
    returned_at timestamptz,
    returned_by text,
    return_reason text,
    PRIMARY KEY (bottle_id, sale_id)
);
CREATE INDEX ON sold_bottles (sale_id, place);
CREATE UNIQUE INDEX a_bottle_is_sold_once_at_a_time ON sold_bottles (bottle_id) WHERE returned_at IS NULL;

-- The Ed25519 key that signs certificates. Here, every instance has it, and so does every backup.
CREATE TABLE signing_key (
    is_the_one boolean PRIMARY KEY DEFAULT true CONSTRAINT there_is_one_key CHECK (is_the_one),
    seed bytea NOT NULL CONSTRAINT a_seed_has_32_bytes CHECK (length(seed) = 32)
);
