UPDATE alerts SET sent_at = $now WHERE sent_at IS NULL
