"""The warehouse's names in plain words."""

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


def in_words(name: str) -> str:
    """Of a fit, a test, a gate or an action."""
    if name.endswith(_ONE_STREAM):
        return f"{in_words(name.removesuffix(_ONE_STREAM))}, one stream"
    return _NAMES.get(name) or name.replace("_", " ").capitalize()
