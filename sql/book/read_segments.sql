SELECT list(segment ORDER BY code) FROM segments
