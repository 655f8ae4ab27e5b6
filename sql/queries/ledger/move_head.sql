UPDATE chain_head SET event = $event, hash = $hash
