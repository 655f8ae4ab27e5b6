-- The book's own weight in a severity trend that is drawn towards projection.expected_inflation.
ALTER TABLE levels ADD COLUMN severity_credibility DOUBLE;

-- The value for this link of the curve that gives a fitted tail.
ALTER TABLE development_factors ADD COLUMN curve DOUBLE;
