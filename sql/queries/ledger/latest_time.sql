SELECT max(happened_at) FROM events
