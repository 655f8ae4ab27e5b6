SELECT * FROM premia WHERE version = $version AND policy_id = $policy
