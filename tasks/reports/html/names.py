"""The warehouse's names in plain words."""

import re

PARAMETERS = {
    "alpha1": ("α₁", "shape of the historical intensity"),
    "alpha2": ("α₂", "shape of the unforeseeable intensity"),
    "beta": ("β", "rate of both intensities"),
    "p": ("p", "probability that the unforeseeable stream is dormant"),
    "mu": ("μ", "1 over the mean historical claim"),
    "delta": ("δ", "tail index of unforeseeable claims; lower is heavier"),
    "sigma": ("σ", "scale of unforeseeable claims"),
    "nu": ("ν", "share of claims that are historical"),
}
_ONE_STREAM = "_one_stream"
_NAMES = {
    "policy_counts": "Policies' counts",
    "policy_joint": "Policies' counts and sizes jointly",
    "portfolio_counts": "Periods' counts",
    "portfolio_joint": "Periods' counts and sizes jointly",
    "sizes": "Claim sizes",
    "sizes_fixed_nu": "Claim sizes, ν from the counts",
    "anderson_darling": "Anderson–Darling",
    "chi_square": "Chi-square",
    "kolmogorov_smirnov": "Kolmogorov–Smirnov",
    "likelihood_ratio": "One stream against two",
}
_BOUNDARIES = {
    "always_active": "the unforeseeable stream is never dormant",
    "beyond_limit": "a stream's claims all lie beyond the limit",
    "exponential_tail": "the tail is exponential, so only the ratio of σ to δ has meaning",
    "lone_claim": "one stream rests on a single claim",
    "lone_unit": "one state rests on a single policy or period",
    "no_historical": "the historical stream has next to no claims",
    "one_stream": "a second stream adds nothing",
    "poisson": "each state's counts are Poisson, so only the ratios of α to β have meaning",
}
# Quoted text is a user's, and is passed over.
_NAME_IN_TEXT = re.compile(r'".*"|\w+_\w+')


def boundary_in_words(boundary: str) -> str:
    return f"On a boundary: {'; '.join(_BOUNDARIES.get(n, n) for n in boundary.split(','))}."


def plainly(warning: str) -> str:
    """With the names of fits and tests spelt out."""

    def spelt(found: re.Match[str]) -> str:
        name = _NAMES.get(found[0], found[0])
        return name if name == found[0] or "–" in name else name.lower()

    return _NAME_IN_TEXT.sub(spelt, warning)


def in_words(name: str) -> str:
    """Of a fit, a test, a gate or an action."""
    if name.endswith(_ONE_STREAM):
        return f"{in_words(name.removesuffix(_ONE_STREAM))}, one stream"
    return _NAMES.get(name) or name.replace("_", " ").capitalize()
