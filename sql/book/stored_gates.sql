-- A row per gate of the version $version.
SELECT gate, passed, reason, subjects FROM gate_results WHERE version = $version
