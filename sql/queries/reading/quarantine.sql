SELECT * FROM quarantine ORDER BY delivery, line, rule
