-- A zone's history is added up once, and a bottle keeps only the sums that are its own.

-- The time of the series' oldest sample.
ALTER TABLE series ADD first_at timestamptz;
UPDATE series SET first_at = first_sample_at(sensor_id);
