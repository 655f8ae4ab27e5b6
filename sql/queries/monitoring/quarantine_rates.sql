SELECT delivery, file, quarantined / (rows_read - filtered) AS rate
FROM delivery_history
WHERE status = 'in_use' AND rows_read > filtered
ORDER BY rate DESC, delivery DESC
