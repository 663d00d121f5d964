-- For each of `epcs`: the TID that the till's reader confirmed, or why it has none, and whether it is
-- still reading the tag. The list is always read and written whole.
ALTER TABLE till_tags ADD findings jsonb NOT NULL DEFAULT '[]';

-- Stoppers that were replaced. They are few, so a code that is not an EPC is compared with all of them.
CREATE INDEX former_stoppers ON sensors (id) WHERE retired_at IS NOT NULL AND bottle_id IS NOT NULL;
