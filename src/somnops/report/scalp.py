"""A value per electrode, drawn on the head."""

import pandas as pd
from matplotlib.figure import Figure

from somnops.channels.names import standard_name
from somnops.viz.style import WIDTH_IN, new_figure

MIN_POSITIONS = 8
_N_NAMED = 5


def scalp_map(values: pd.Series, label: str) -> Figure | None:
    """Map `values`, indexed by channel; None if too few have a known position.

    Bipolar pairs have no single position and are left out.
    """
    if len(values) < MIN_POSITIONS:
        return None
    import mne

    montage = mne.channels.make_standard_montage("spherical_1005")
    values = values.groupby(standard_name).sum()
    values = values[values.index.isin(montage.ch_names)]
    if len(values) < MIN_POSITIONS:
        return None
    info = mne.create_info(list(values.index), 1.0, "eeg")
    info.set_montage(montage, verbose="error")
    named = values.nlargest(_N_NAMED).index
    limit, signed = values.abs().max() or 1, values.min() < 0
    figure = new_figure(WIDTH_IN, 4.2)
    axes = figure.subplots()
    image, _ = mne.viz.plot_topomap(
        values.to_numpy(float),
        info,
        axes=axes,
        names=[name if name in named else "" for name in values.index],
        cmap="RdBu_r" if signed else "Blues",
        vlim=(-limit if signed else 0, limit),
        contours=0,
        image_interp="linear",  # Cubic interpolation invents peaks between electrodes.
        res=128,
        show=False,
    )
    for text in axes.texts:
        if text.get_text():
            text.set(size=8, bbox={"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1})
    figure.colorbar(image, cax=axes.inset_axes((1.08, 0.15, 0.035, 0.7)), label=label)
    return figure
