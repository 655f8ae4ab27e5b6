SELECT unit, sum(claim_count)::BIGINT AS claim_count FROM placed WHERE unit >= 0 GROUP BY unit
