SELECT event, hash FROM chain_head
