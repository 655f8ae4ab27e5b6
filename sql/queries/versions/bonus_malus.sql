SELECT * FROM bonus_malus WHERE version = $version ORDER BY segment <> 'all', segment, years, claims
