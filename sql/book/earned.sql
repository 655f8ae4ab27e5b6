-- A row per line of cover, with its span and the years of it that are experience.
SELECT spells_marked.*, span, exposure * earned AS years
FROM spells_marked
JOIN spans USING (first_day, last_day, months, left_out)
