-- The people who sign in to the dashboard.

CREATE TABLE users (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    -- The name without case or accents, since phones capitalise what is typed.
    login text NOT NULL CONSTRAINT user_names_are_unique UNIQUE,
    role text NOT NULL CONSTRAINT role_is_for_people CHECK (role IN ('admin', 'staff', 'checkout')),
    -- Argon2id in PHC form, which names its own version and costs. The demo's visitor has none.
    password_hash text,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE sessions (
    -- SHA-256 of the cookie, so that a copy of the database signs nobody in.
    hash bytea PRIMARY KEY,
    user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON sessions (user_id);

-- Tries at a password since the last that was right, whether or not there is such a user.
CREATE TABLE sign_in_attempts (
    -- SHA-256 of the login, because people sometimes type their password there.
    login_hash bytea PRIMARY KEY,
    attempts integer NOT NULL,
    forgotten_at timestamptz NOT NULL
);
CREATE INDEX ON sign_in_attempts (forgotten_at);
