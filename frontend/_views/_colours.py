"""The colours of clusters, and those of answers, which are never the same."""

# Tableau's twenty and more, the strong ones first.
_OF_CLUSTERS = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f"),
    *("#bcbd22", "#17becf", "#637939", "#843c39", "#e7ba52", "#7b4173", "#393b79", "#aec7e8"),
    *("#ffbb78", "#98df8a", "#ff9896", "#c5b0d5", "#c49c94", "#f7b6d2", "#c7c7c7", "#dbdb8d"),
    *("#9edae5", "#5254a3", "#6b6ecf", "#9c9ede", "#8ca252", "#b5cf6b", "#cedb9c", "#bd9e39"),
    *("#8c6d31", "#e7cb94", "#ad494a", "#d6616b", "#e7969c", "#a55194", "#ce6dbd", "#de9ed6"),
)
OF_CATEGORIES = (
    *("#22223b", "#f2c500", "#00a087", "#c2005f", "#a0b9ff", "#7a3e00"),
    *("#b7e35c", "#5b00b5", "#ffb3a1", "#005f63", "#e6d5b8", "#ff4fd8"),
)
RAMP = (
    "#e5c700",
    "#90d743",
    "#35b779",
    "#21918c",
    "#31688e",
    "#443983",
    "#440154",
)  # After viridis.


def colours(count: int) -> list[str]:
    """They repeat after 40, where the clusters' numbers tell them apart."""
    return [_OF_CLUSTERS[k % len(_OF_CLUSTERS)] for k in range(count)]
