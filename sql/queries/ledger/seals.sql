SELECT * FROM seals WHERE subject = $subject AND number = $number ORDER BY table_name, digest
