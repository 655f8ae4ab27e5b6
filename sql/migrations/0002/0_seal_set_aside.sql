-- Format 1 did not seal set_aside_rows. To seal the table as it stands would vouch for any edit, so
-- this seal only says that it must follow from format 1's rules, until it is next rewritten.
INSERT INTO seals
SELECT 'set_aside', event, 'set_aside_rows', ['delivery', 'line', 'reason'], 'format 1'
FROM chain_head;
