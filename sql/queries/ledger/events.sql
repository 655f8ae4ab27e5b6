SELECT * FROM events ORDER BY event
