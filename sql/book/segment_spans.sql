-- A row per segment and span, with its exposure. Where a book has segments, its policies' own sums
-- are given in place of this.
SELECT 'all' AS segment, span, picos::DOUBLE / 1e12 AS exposure FROM spans
