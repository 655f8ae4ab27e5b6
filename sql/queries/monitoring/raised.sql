SELECT check_name, topic, message, sent_at FROM alerts ORDER BY raised_at, check_name, topic
