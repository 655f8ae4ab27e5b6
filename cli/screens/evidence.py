"""A zip of evidence, when it is written and when it is checked."""

from ..calls import Document
from ..terminal import bullets, say

_WITHHELD = "Withheld, since it names a policy or a claim"


def written_screen(done: Document) -> None:
    say(f"Wrote the evidence for version {done['version']} to {done['file']}")
    say(f"Head: {done['head']}", wrap=False)
    say(f"SHA-256 of the zip: {done['sha256']}", wrap=False)
    say("Send both hashes separately. `premia verify ZIP --head HASH` checks the zip.")
    bullets(_WITHHELD, done["withheld"])


def checked_screen(result: Document) -> None:
    if not result["ok"]:
        say("The evidence does not verify.", "bold red")
        bullets("Faults", result["faults"])
        return
    version, until = result["version"], result["proved_until"]
    if until is None:
        say(f"The evidence for version {version} agrees with its own chain.", "bold yellow")
        say("A forgery would too. Pass --head with a hash that you got from somewhere else.")
    else:
        say(f"Verified: version {version}, and events 1 to {until:,}.", "bold green")
        if later := result["events"] - until:
            say(f"That head cannot vouch for the events after it ({later:,}).")
    say(f"Head: {result['head']}", wrap=False)
    say(f"SHA-256 of the zip: {result['sha256']}", wrap=False)
    say(f"Only the checksums, and not the chain, cover {', '.join(result['unsealed'])}.")
    bullets(_WITHHELD, result["withheld"])
