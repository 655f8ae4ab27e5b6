-- A row per line of cover of the one policy that is read.
SELECT cover_lines.*, file
FROM cover_lines
JOIN used USING (delivery)
ORDER BY first_day, delivery, line
