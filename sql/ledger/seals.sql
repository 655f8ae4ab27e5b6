-- name: of_subject
SELECT * FROM seals WHERE subject = $subject AND number = $number ORDER BY table_name, digest

-- name: of_set_aside
SELECT * FROM seals WHERE subject = 'set_aside'

-- name: forget_set_aside
DELETE FROM seals WHERE subject = 'set_aside';
DELETE FROM row_checksums WHERE table_name = 'set_aside_rows'

-- name: of_part
SELECT * FROM seals WHERE subject = $subject AND number = $number AND table_name = $table

-- name: has_checksums
SELECT EXISTS (FROM row_checksums WHERE table_name = $table AND number = $number)
