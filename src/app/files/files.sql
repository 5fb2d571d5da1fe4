-- A file that held nothing new stored only a note of its repeats, and is of the kind of the event that it repeats.
SELECT b.id AS batch, b.file, b.author, b.recorded_at, b.first_position, b.last_position
FROM reporting.batches b
WHERE b.client = $1 AND b.retracted_by IS NULL AND b.trust = 'imported' AND ($3::uuid IS NULL OR b.id = $3)
  AND $2 = CASE WHEN b.kind <> 'repeats' THEN b.kind ELSE (
      SELECT repeated.kind FROM events note, events repeated
      WHERE (note.client, note.position) = (b.client, b.first_position) AND repeated.client = note.client
        AND repeated.position = (convert_from(note.body, 'UTF8')::json #>> '{rows,0,position}')::bigint) END
ORDER BY b.first_position DESC LIMIT $4
