SELECT * FROM premia WHERE version = $version ORDER BY policy_id
