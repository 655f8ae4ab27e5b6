SELECT gate, passed, reason FROM gate_results WHERE version = $version ORDER BY passed, gate
