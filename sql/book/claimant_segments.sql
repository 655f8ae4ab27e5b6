-- A row per claimant with its segment, which is given in place of this where a book has segments.
SELECT 0 AS unit, 'all' AS segment WHERE false
