-- One row: the book's years of experience.
SELECT exact_sum(picos::DOUBLE / 1e12 * earned) AS years FROM spans
