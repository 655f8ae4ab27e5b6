SELECT max(format) FROM migrations
