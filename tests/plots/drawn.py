"""Read back what is on some axes."""


def labelled(ax, start):
    """The one artist whose label begins with `start`."""
    handles, labels = ax.get_legend_handles_labels()
    (found,) = [h for h, label in zip(handles, labels, strict=True) if label.startswith(start)]
    return found


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rows(ax):
    return [text.get_text() for text in ax.get_yticklabels()]
